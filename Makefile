GO ?= go
BIN := bin/ppaxos

LINT_VERSION := v2.15.0
LINT := build/tools/$(LINT_VERSION)/golangci-lint
# A tool runs for seconds, so optimising it would cost more time than it saves.
INSTALL_TOOL = GOBIN='$(CURDIR)/$(@D)' CGO_ENABLED=0 $(GO) install -ldflags='-s -w' \
	$(foreach host,github.com golang.org honnef.co,-gcflags='$(host)/...=-N -l -dwarf=false')
MODULES := . $(dir $(wildcard examples/*/go.mod bench/*/go.mod e2e/testdata/*/go.mod))

# Each of these fills both cores of a small machine with its processes, so they take turns.
PROCESS_PACKAGES := /ppaxos/(bench/forwarding|dpdk|e2e|internal/testkit/chaos)$$

# Only the binary that tests run is built with the profile, which recompiles every package.
# `make lint` runs go vet.
TEST_FLAGS ?= -race -pgo=off -vet=off -count=1 -timeout 30m

# Leaves this machine's paths out of the binary. It also lets a copy of the source, such as the clone
# that a test builds, reuse what the checkout compiled.
export GOFLAGS := $(shell $(GO) env GOFLAGS) -trimpath

# The race detector would otherwise sleep for a second as each test binary ends.
export GORACE ?= atexit_sleep_ms=0

.DEFAULT_GOAL := build
.NOTPARALLEL:
.PHONY: build setup setup-build test test-nocgo test-examples test-repo lint linter demo clean help

build: ## build bin/ppaxos, and install nothing
	@scripts/setup.sh --check
	$(GO) build -o $(BIN) ./cmd/ppaxos

setup: ## install the Debian packages that building and testing need
	@scripts/setup.sh build test

setup-build:
	@scripts/setup.sh build

test: setup test-nocgo test-examples ## install what is missing and run every test (as root)
	$(GO) test $(TEST_FLAGS) $$($(GO) list ./... | grep -Ev '$(PROCESS_PACKAGES)')
	$(GO) test $(TEST_FLAGS) -p 1 $$($(GO) list ./... | grep -E '$(PROCESS_PACKAGES)')

test-nocgo: ## compile all but the DPDK and RocksDB bindings without cgo, tests included
	GO='$(GO)' scripts/check-nocgo.sh

# Each example is a module of its own, as a user's program is.
test-examples:
	set -e; for module in $(dir $(wildcard examples/*/go.mod)); do CGO_ENABLED=0 $(GO) test -C $$module -count=1 ./...; done

test-repo: setup-build ## check the direction of imports, the released API (by apidiff) and the links in the docs
	$(GO) test -count=1 ./internal/testkit/repocheck

lint: setup-build linter ## run golangci-lint on code and tests
	set -e; for module in $(MODULES); do (cd $$module && '$(CURDIR)/$(LINT)' run ./...); done

linter: $(LINT)

$(LINT):
	$(INSTALL_TOOL) github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

demo: setup-build build ## install what is missing, then load and verify a local DPDK cluster
	@scripts/demo.sh $(BIN)

clean: ## remove what the build made
	rm -rf bin build dist

help: ## list the targets
	@sed -nE 's/^([a-z0-9-]+):.*## (.*)/\1\t\2/p' $(MAKEFILE_LIST) | expand -t 16

-include p4/p4.mk proof.mk bench/bench.mk packaging/packaging.mk
