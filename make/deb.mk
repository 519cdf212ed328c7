.PHONY: deb test-systemd

deb:
	@scripts/setup build deb
	+@$(BUILD) all
	@node packaging/deb/build.js build

test-systemd:
	@scripts/setup build deb kernel systemd
	+@$(BUILD) all
	@$(AS_ROOT) KERNELS="$(KERNELS)" $(TSX) test/run.ts systemd
