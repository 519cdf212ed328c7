.PHONY: bench

build/harness.bpf.o: bench/frame-cost/harness.c $(wildcard bpf/*/*.h)
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -c $< -o $@

# SUITES="forwarding failover" runs just those.
bench: setup
	@scripts/setup bench
	+@$(BUILD) build/harness.bpf.o
	@$(AS_ROOT) $(TSX) bench/run.ts $(SUITES)
