# ROWS picks rows by name; BENCH_FLAGS goes to the driver. docs/benchmarking.md lists both.
ROWS ?=
BENCH_FLAGS ?=
BENCH_TOOLS := build/bench

.PHONY: bench bench-tools profile

bench: bench-tools ## run the paper's experiments and the peers, and print a Markdown table (ROWS="name ...")
	@$(BENCH_TOOLS)/driver --ppaxos $(BIN) --tools $(BENCH_TOOLS) $(BENCH_FLAGS) $(ROWS)

profile: setup-build ## record cmd/ppaxos/default.pgo, the profile that the compiler optimises by
	GO='$(GO)' scripts/profile.sh cmd/ppaxos/default.pgo

bench-tools: setup-build build
	@scripts/setup.sh etcd-server dpdk-dev
	$(GO) build -o $(BENCH_TOOLS)/ ./bench/...
	$(GO) build -C bench/peers -o '$(CURDIR)/$(BENCH_TOOLS)/peers' .
