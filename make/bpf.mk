CLANG ?= clang
BPF_FLAGS := -target bpf -mcpu=v3 -O2 -g -Wall -Wextra -Werror -I/usr/include/$(shell $(CC) -print-multiarch)

ARTIFACTS += dist/xlag.bpf.o

dist/xlag.bpf.o: bpf/xlag.c $(wildcard bpf/*/*.h)
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -c $< -o $@

ARTIFACTS += dist/xlag-drops.bpf.o

dist/xlag-drops.bpf.o: bpf/nic/drops.c
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -c $< -o $@
