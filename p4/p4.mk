P4C ?= p4c
PARTITIONS ?= 4
RING_BITS ?= 12

P4_COMMON := $(wildcard p4/common/*.p4)
# The shapes that p4/test runs.
P4_TESTED := build/p4/bmv2-4-12/ppaxos.json build/p4/bmv2-2-3/ppaxos.json
P4_GO_TEST = $(GO) test -count=1 -v -timeout 60m ./p4/test

# A program's directory ends in its partitions and ring bits.
p4_shape = -DPARTITIONS=$(word 1,$(subst -, ,$*)) -DRING_BITS=$(word 2,$(subst -, ,$*))
p4_need = @command -v '$(1)' >/dev/null || { echo 'make: $(1) was not found: $(2); see docs/p4.md' >&2; exit 1; }
p4_need_compiler = $(call p4_need,$(P4C),put p4c on PATH or name it in P4C)

.PHONY: p4-bmv2 p4-tofino p4-test p4-record p4-switch-tools
.PRECIOUS: build/p4/tofino-%/pipe/tofino.bin

p4-bmv2: build/p4/bmv2-$(PARTITIONS)-$(RING_BITS)/ppaxos.json ## compile the P4 program for BMv2 (needs p4c)
	@echo $<

p4-tofino: build/p4/tofino-$(PARTITIONS)-$(RING_BITS)/pipe/tofino.bin ## compile and assemble it for Tofino, and check that it fits (needs p4c)
	$(GO) run ./p4/tofino/fit $(<D)
	@echo $<

p4-test: p4-switch-tools setup $(P4_TESTED) ## run conformance and real clusters on BMv2 (needs p4c and BMv2; as root)
	$(P4_GO_TEST) -tags p4

p4-record: p4-switch-tools build/p4/tofino-4-12/pipe/tofino.bin $(P4_TESTED) ## after a change to the P4 sources, record BMv2's answers for make test
	$(P4_GO_TEST) -tags p4,tofino -run 'Conformance|Tofino' -record

p4-switch-tools:
	$(call p4_need,simple_switch,install BMv2)
	$(call p4_need,simple_switch_CLI,install BMv2 with Thrift)

build/p4/bmv2-%/ppaxos.json: p4/bmv2/ppaxos.p4 $(P4_COMMON)
	$(p4_need_compiler)
	rm -rf $(@D)
	'$(P4C)' --target bmv2 --arch v1model $(p4_shape) -o $(@D) $<

# The compiler alone exits with 0 for a program that does not fit: only the assembler's output shows that it does.
build/p4/tofino-%/pipe/tofino.bin: p4/tofino/ppaxos.p4 $(P4_COMMON)
	$(p4_need_compiler)
	rm -rf build/p4/tofino-$*
	'$(P4C)' --target tofino --arch tna -g $(p4_shape) -o build/p4/tofino-$* $< || { rm -f $@; exit 1; }
	test -s $@
