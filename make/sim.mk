# make sim-campaign   run random fault schedules in the simulator; `make -j2` runs both protocols at once
# Each seed is ten schedules.
DRCP_SEEDS ?= 1000
MSLACP_SEEDS ?= 200
SEED ?= 1

# Nearly all that a schedule allocates dies young.
SIM := node --max-semi-space-size=64 dist/cli/main.js sim

.PHONY: sim-campaign sim-drcp sim-mslacp

sim-campaign: sim-drcp sim-mslacp

sim-drcp: typescript
	$(SIM) --random drcp --seed $(SEED) --count $(DRCP_SEEDS)

sim-mslacp: typescript
	$(SIM) --random mslacp --seed $(SEED) --count $(MSLACP_SEEDS)
