PARTNER ?= xlag

.PHONY: demo
demo:
	@scripts/setup build lab $(filter ovs,$(PARTNER))
	+@$(BUILD) all
	@$(AS_ROOT) node dist/cli/main.js demo --partner $(PARTNER) $(if $(PROTOCOL),--protocol $(PROTOCOL))
