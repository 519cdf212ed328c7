# Builds the native parts of an installed package. `xlag build` runs it from the package's root.
NODE_GYP := node "$$XLAG_NODE_GYP"
include make/bpf.mk make/native.mk

# A newer compiler's new warning is no reason to fail someone's installation.
export CXXFLAGS += -Wno-error
BPF_FLAGS += -Wno-error

.DEFAULT_GOAL := installed
.PHONY: installed
installed: $(ARTIFACTS)
	node packaging/bytecode.js

# npm has installed the dependencies already.
node_modules/.package-lock.json: ;
