# Targets that install packages build in a second make, which then finds the new tools.
BUILD = $(MAKE) -j$(shell nproc)
AS_ROOT = $(if $(filter 0,$(shell id -u)),,sudo --preserve-env) env "PATH=$$PATH:/usr/sbin:/sbin"
TSX = node --import tsx

.PHONY: setup test test-unit test-bpf test-lab test-package test-release released soak
MAKEFLAGS += --no-print-directory

build/paths.bpf.o: test/bpf/paths.c $(wildcard bpf/*/*.h)
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -c $< -o $@

# The earlier releases, which test/release holds this version to. test/release/support/release.ts lists them too.
RELEASES := 101d590 0a7d3f2 eed009c

released: $(RELEASES:%=build/releases/%/.built)

build/releases/%/.built: package-lock.json | node_modules/.package-lock.json
	@scripts/build-release $* $(@D)

# All that it takes to run labs and benchmarks.
setup:
	@scripts/setup build lab ovs
	+@$(BUILD) all

test:
	@scripts/setup build lab ovs test kernel
	+@$(BUILD) lint build/paths.bpf.o released
	@$(AS_ROOT) KERNELS=6.1 KERNEL_TESTS=quick $(TSX) test/run.ts unit bpf lab release last-release package kernel

test-unit test-bpf test-lab test-package test-release: test-%:
	@scripts/setup build lab ovs test
	+@$(BUILD) all build/paths.bpf.o $(if $(filter release,$*),released)
	@$(if $(filter unit,$*),,$(AS_ROOT)) $(TSX) test/run.ts $* $(if $(filter release,$*),last-release)

MINUTES ?= 20
soak: setup
	@$(AS_ROOT) $(TSX) test/soak/main.ts $(MINUTES) $(SEED)
