CLANG ?= clang
BPF_FLAGS := -target bpf -mcpu=v3 -O2 -g -Wall -Wextra -Werror -I/usr/include/$(shell $(CC) -print-multiarch)

ARTIFACTS += dist/xlag.bpf.o

dist/xlag.bpf.o: bpf/xlag.c $(wildcard bpf/*/*.h)
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -c $< -o $@

ARTIFACTS += dist/xlag-drops.bpf.o dist/xlag-selftest.bpf.o

dist/xlag-%.bpf.o: bpf/nic/%.c
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -c $< -o $@

# Only a system with routing.offload loads one of these.
ARTIFACTS += dist/router.bpf.o dist/firewall.bpf.o

dist/router.bpf.o dist/firewall.bpf.o: bpf/routing/router.c $(wildcard bpf/*/*.h)
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -DFIREWALL=$(if $(findstring firewall,$@),1,0) -c $< -o $@

# Only `xlag capture` loads this one.
ARTIFACTS += dist/xlag-outgoing.bpf.o

dist/xlag-outgoing.bpf.o: bpf/observe/outgoing.c $(wildcard bpf/*/*.h)
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -c $< -o $@
