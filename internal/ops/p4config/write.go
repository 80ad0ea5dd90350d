package p4config

import (
	"fmt"
	"strconv"
	"strings"
)

// BMv2 returns commands for simple_switch_CLI. They hold the nonce, so they serve one boot only.
func (s *Setup) BMv2(bootNonce uint32) string {
	var b strings.Builder
	drawn, handle := fmt.Sprintf("%#x", bootNonce), 0
	for _, g := range s.groups {
		fmt.Fprintf(&b, "mc_mgrp_create %d\n", g.id)
		for _, c := range g.copies {
			// A switch that has just started hands out handles from 0.
			fmt.Fprintf(&b, "mc_node_create %d %s\nmc_node_associate %d %d\n", c.number, join(c.ports, " "), g.id, handle)
			handle++
		}
	}
	for index, e := range s.entries {
		words := []string{"table_set_default", e.control + "." + e.table, e.control + "." + e.action}
		for _, m := range e.key {
			word := m.first.format(drawn)
			switch m.kind {
			case ternaryMatch:
				word += "&&&" + m.second.format(drawn)
			case rangeMatch:
				word += "->" + m.second.format(drawn)
			}
			words = append(words, word)
		}
		if len(e.key) > 0 {
			words[0] = "table_add"
			words = append(words, "=>")
		}
		for _, argument := range e.arguments {
			words = append(words, argument.format(drawn))
		}
		if e.hasPriority() {
			words = append(words, strconv.Itoa(index))
		}
		fmt.Fprintln(&b, strings.Join(words, " "))
	}
	return b.String()
}

// Tofino returns a script for bfrt_python. It draws the nonce when it runs, so it serves every boot.
func (s *Setup) Tofino() string {
	var b strings.Builder
	fmt.Fprintf(&b, "# The set-up of switch %s, for the program from: make p4-tofino %s\n", s.node.Name, s.Shape())
	b.WriteString("# Run it once after each load of the program.\nimport os\n\n")
	b.WriteString("nonce: int = int.from_bytes(os.urandom(4), \"big\") or 1\n\n")
	id := 0
	for _, g := range s.groups {
		var ids []int
		for _, c := range g.copies {
			id++
			ids = append(ids, id)
			fmt.Fprintf(&b, "bfrt.pre.node.add(%d, %d, [], [%s])\n", id, c.number, join(c.ports, ", "))
		}
		fmt.Fprintf(&b, "bfrt.pre.mgid.add(%d, [%s], [False] * %d, [0] * %[3]d)\n", g.id, join(ids, ", "), len(ids))
	}
	b.WriteString("\n")
	for index, e := range s.entries {
		verb, arguments := "set_default", []string{}
		for _, m := range e.key {
			verb, arguments = "add", append(arguments, m.first.format("nonce"))
			if m.kind != exactMatch {
				arguments = append(arguments, m.second.format("nonce"))
			}
		}
		if e.hasPriority() {
			arguments = append(arguments, strconv.Itoa(index))
		}
		for _, argument := range e.arguments {
			arguments = append(arguments, argument.format("nonce"))
		}
		fmt.Fprintf(&b, "bfrt.ppaxos.pipe.%s.%s.%s_with_%s(%s)\n", e.control, e.table, verb, e.action, strings.Join(arguments, ", "))
	}
	b.WriteString("bfrt.complete_operations()\n")
	return b.String()
}

func join(numbers []int, separator string) string {
	words := make([]string, len(numbers))
	for i, n := range numbers {
		words[i] = strconv.Itoa(n)
	}
	return strings.Join(words, separator)
}
