package main

import (
	"fmt"
	"strings"
	"testing"
)

func reportWithStage(number int) []byte {
	return fmt.Appendf(nil, `{"resources": {"mau": {"mau_stages": [{"stage_number": %d, "logical_tables": {"ids": [{}]},
		"rams": {"srams": [{}, {}, {}]}, "tcams": {"tcams": [{}, {}]}, "meter_alus": {"meters": [{}]}}]}}}`, number)
}

func TestOnlyTwelveStagesFit(t *testing.T) {
	var out strings.Builder
	const totals = "12 of 12 stages, 1 of 48 stateful ALUs, 3 of 960 SRAM blocks, 2 of 288 TCAM blocks"
	if err := summarize(reportWithStage(11), &out); err != nil || !strings.Contains(out.String(), totals) {
		t.Errorf("got %v and\n%s", err, &out)
	}
	for want, text := range map[string][]byte{"needs 13 stages": reportWithStage(12), "lists no tables": []byte("{}")} {
		if err := summarize(text, &out); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAParserWithoutItsSelectsIsRefused(t *testing.T) {
	const branch = "\n      match: [ half ]"
	for selects, ok := range map[int]bool{0: false, 2: false, 3: true} {
		assembly := "\nparser ingress:" + strings.Repeat(branch, selects) + "\ndeparser ingress:\nparser egress:" + branch
		if err := checkParser([]byte(assembly)); (err == nil) != ok {
			t.Errorf("with %d selects: got %v", selects, err)
		}
	}
}
