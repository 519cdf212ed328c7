# make sim-campaign   run random fault schedules in the simulator; `make -j2` runs both protocols at once
DRCP_SCHEDULES ?= 80000
MSLACP_SCHEDULES ?= 20000
SEED ?= 1

.PHONY: sim-campaign sim-drcp sim-mslacp

sim-campaign: sim-drcp sim-mslacp

sim-drcp: typescript
	node dist/cli/main.js sim --random drcp --seed $(SEED) --count $(DRCP_SCHEDULES)

sim-mslacp: typescript
	node dist/cli/main.js sim --random mslacp --seed $(SEED) --count $(MSLACP_SCHEDULES)
