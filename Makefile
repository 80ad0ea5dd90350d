GO ?= go
BIN := bin/ppaxos

LINT_VERSION := v2.15.0
LINT := build/tools/$(LINT_VERSION)/golangci-lint
MODULES := . $(dir $(wildcard examples/*/go.mod bench/*/go.mod))

# The packages that link a C library, and those that import one of them.
CGO_PACKAGES := /ppaxos/(dpdk|dpdk/internal/rte|replica/rockskv|cmd/ppaxos|bench/replay|bench/rocksbound)$$

# The end-to-end tests fill both cores of a small machine, so packages take turns. Only the binary
# that they run is built with the profile, which recompiles every package.
TEST_FLAGS ?= -race -pgo=off -count=1 -p 1 -timeout 30m

.DEFAULT_GOAL := build
.NOTPARALLEL:
.PHONY: build setup setup-build test test-nocgo lint demo clean help

build: ## build bin/ppaxos, and install nothing
	@scripts/setup.sh --check
	$(GO) build -o $(BIN) ./cmd/ppaxos

setup: ## install the Debian packages that building and testing need
	@scripts/setup.sh build test

setup-build:
	@scripts/setup.sh build

test: setup test-nocgo ## install what is missing and run every test (as root)
	$(GO) test $(TEST_FLAGS) ./...

test-nocgo: ## check that all but the DPDK and RocksDB bindings builds without cgo, tests included
	CGO_ENABLED=0 $(GO) vet $$($(GO) list ./... | grep -Ev '$(CGO_PACKAGES)')

lint: setup-build $(LINT) ## run golangci-lint on code and tests
	set -e; for module in $(MODULES); do (cd $$module && '$(CURDIR)/$(LINT)' run ./...); done

$(LINT):
	GOBIN='$(CURDIR)/$(@D)' $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

demo: setup-build build ## install what is missing, then load and verify a local DPDK cluster
	@scripts/demo.sh $(BIN)

clean: ## remove what the build made
	rm -rf bin build dist

help: ## list the targets
	@sed -nE 's/^([a-z0-9-]+):.*## (.*)/\1\t\2/p' $(MAKEFILE_LIST) | expand -t 16

-include p4/p4.mk proof.mk bench/bench.mk packaging/packaging.mk
