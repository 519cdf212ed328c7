# The addon. It is copied to dist/ so that everything the daemon needs is in one folder.
ADDON := dist/xlag.node
ARTIFACTS += $(ADDON)
NODE_GYP ?= node_modules/.bin/node-gyp

# Without --nodedir, node-gyp downloads headers that are usually installed already.
NODE_PREFIX = $(shell node -p 'path.resolve(fs.realpathSync(process.execPath), "../..")')
NODE_HEADERS = $(if $(wildcard $(NODE_PREFIX)/include/node/common.gypi),--nodedir=$(NODE_PREFIX))

build/Makefile: binding.gyp make/native.mk | node_modules/.package-lock.json
	$(NODE_GYP) configure --loglevel=error $(NODE_HEADERS)
	touch $@

# A Node that shares its libuv, as conda's does, keeps that one's headers beside its own.
$(ADDON): build/Makefile $(wildcard native/*.cc native/*.h)
	MAKEFLAGS= CPPFLAGS="$(CPPFLAGS) -idirafter $(NODE_PREFIX)/include" $(NODE_GYP) build --loglevel=error --jobs max
	install -D build/Release/xlag.node $@

# The filter of the daemon's packet sockets. It is no part of the data plane, and is loaded at every start.
ARTIFACTS += dist/port-filter.bpf.o

dist/port-filter.bpf.o: bpf/port_filter.c bpf/base/base.h bpf/base/frame.h
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -c $< -o $@

# Joins the EVPN trunk to the kernel's bridges. It is loaded only with an evpn section.
ARTIFACTS += dist/evpn.bpf.o

dist/evpn.bpf.o: bpf/evpn.c bpf/base/base.h
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -c $< -o $@

ARTIFACTS += dist/xlag-sentry

dist/xlag-sentry: native/sentry.cc
	@mkdir -p $(@D)
	$(CXX) -std=c++17 -O1 -Wall -Wextra -Werror $(CXXFLAGS) $< -o $@
