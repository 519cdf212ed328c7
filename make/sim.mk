# make sim-campaign   run random fault schedules in the simulator; `make -j2` runs both protocols at once
# Each seed is ten schedules.
DRCP_SEEDS ?= 8000
MSLACP_SEEDS ?= 2000
SEED ?= 1

.PHONY: sim-campaign sim-drcp sim-mslacp

sim-campaign: sim-drcp sim-mslacp

sim-drcp: typescript
	node dist/cli/main.js sim --random drcp --seed $(SEED) --count $(DRCP_SEEDS)

sim-mslacp: typescript
	node dist/cli/main.js sim --random mslacp --seed $(SEED) --count $(MSLACP_SEEDS)
