# The long checks. `make test` runs a quick share of each; docs/testing.md describes them.
SEEDS ?= 20000
FIRST_SEED ?= 1
MUTANTS ?= .
CHAOS_TIME ?= 30m
CHAOS_SEED ?= 1
DAMAGE_CASES ?= 340
DAMAGE_SEED ?= 1
FUZZ_TIME ?= 30s

.PHONY: test-sim sim sim-replay model mutants chaos disk-faults fuzz

test: test-sim

# The simulator has one thread, so it is left out of the run with the race detector.
test-sim:
	$(GO) test -count=1 ./internal/testkit/sim

sim: ## run SEEDS seeds of the simulator, from FIRST_SEED on
	$(GO) test -count=1 -v -timeout 0 ./internal/testkit/sim -run 'TestSeeds$$' -sim.first $(FIRST_SEED) -sim.seeds $(SEEDS)

sim-replay: ## print every packet and fault of the simulator's seed SEED
	$(if $(SEED),,$(error name the seed: make sim-replay SEED=123))
	$(GO) test -count=1 -v ./internal/testkit/sim -run 'TestSeeds$$' -sim.first $(SEED) -sim.seeds 1 -sim.trace

model: setup ## have SPIN search the Promela model, with the larger bounds too
	$(GO) test -count=1 -v -timeout 0 ./p4/model -deep

mutants: setup ## remove each safety rule in turn and show which check fails
	$(GO) run ./internal/testkit/mutants -run '$(MUTANTS)'

chaos: setup ## run real processes under faults for CHAOS_TIME (as root)
	$(GO) test -count=1 -v -timeout 0 ./internal/testkit/chaos -chaos.duration $(CHAOS_TIME) -chaos.round 20s -chaos.seed $(CHAOS_SEED)

disk-faults: setup ## open many crash images, then damage a real cluster's files DAMAGE_CASES times (as root)
	$(GO) test -count=1 -timeout 0 ./replica/rockskv ./replica/filestore -run 'TestPowerLoss|TestDiskFills|TestEveryKind' -disk.seeds 15
	$(GO) test -count=1 -v -timeout 0 ./e2e -run TestDamageToOneNode -damage.cases $(DAMAGE_CASES) -damage.seed $(DAMAGE_SEED)

fuzz: setup ## run every fuzz target for FUZZ_TIME
	@set -e; for dir in $$($(GO) list -f '{{.Dir}}' ./...); do \
		for target in $$(sed -nE 's/^func (Fuzz\w+)\(.*/\1/p' $$dir/*.go); do \
			echo "$$dir $$target"; \
			GO='$(GO)' scripts/fuzz.sh $$dir $$target $(FUZZ_TIME); \
		done; \
	done
