# Each is 6.1, 6.12, the name of a Debian package, a .deb file or a kernel image.
KERNELS ?= 6.1 6.12

.PHONY: setup-kernel test-kernel bench-pktgen

setup-kernel:
	@scripts/setup build lab kernel
	+@$(BUILD) all build/paths.bpf.o

test-kernel: setup-kernel
	+@$(BUILD) released
	@$(AS_ROOT) KERNELS="$(KERNELS)" $(TSX) test/run.ts kernel

bench-pktgen: setup-kernel
	@$(AS_ROOT) $(TSX) test/kernel/pktgen/main.ts --kernel $(lastword $(KERNELS)) $(addprefix --cable ,$(CABLES))
