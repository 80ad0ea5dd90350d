// Command fit prints what a compiled Tofino pipe uses, from the compiler's report in its
// directory. It fails if that is more than the chip has, or if the parser was miscompiled.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
)

// What one pipe of a Tofino 1 has.
const (
	stages       = 12
	sramsInStage = 80
	tcamsInStage = 24
	alusInStage  = 4
)

type units []json.RawMessage

// report is the part of resources.json that matters here.
type report struct {
	Resources struct {
		MAU struct {
			Stages []struct {
				Number int                   `json:"stage_number"`
				RAMs   struct{ SRAMs units } `json:"rams"`
				TCAMs  struct{ TCAMs units } `json:"tcams"`
				// The stateful ALUs are the meter ALUs.
				ALUs   struct{ Meters units } `json:"meter_alus"`
				Tables struct{ IDs units }    `json:"logical_tables"`
			} `json:"mau_stages"`
		}
	}
}

func main() {
	err := errors.New("usage: fit PIPE-DIRECTORY")
	if len(os.Args) == 2 {
		err = check(os.Args[1])
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "fit:", err)
		os.Exit(1)
	}
}

func check(dir string) error {
	resources, err := os.ReadFile(filepath.Join(dir, "logs", "resources.json"))
	if err != nil {
		return err
	}
	assembly, err := os.ReadFile(filepath.Join(dir, "ppaxos.bfa"))
	if err != nil {
		return err
	}
	return errors.Join(summarize(resources, os.Stdout), checkParser(assembly))
}

var (
	ingressParser = regexp.MustCompile(`(?s)\nparser ingress:.*?\ndeparser ingress:`)
	parserBranch  = regexp.MustCompile(`\n +match: \[`)
)

// checkParser catches a p4c that drops the keys of select expressions. Its output assembles, and
// would parse every frame as a message.
func checkParser(assembly []byte) error {
	const selects = 3 // On the EtherType, on the IPv4 header and on the UDP length.
	if found := len(parserBranch.FindAll(ingressParser.Find(assembly), -1)); found < selects {
		return fmt.Errorf("p4c compiled %d of the parser's %d selects: do not load its output; see docs/p4.md", found, selects)
	}
	return nil
}

func summarize(text []byte, out io.Writer) error {
	var r report
	if err := json.Unmarshal(text, &r); err != nil {
		return fmt.Errorf("resources.json: %w", err)
	}
	var used, srams, tcams, alus int
	fmt.Fprintln(out, "stage  tables  stateful ALUs  SRAM blocks  TCAM blocks")
	for _, s := range r.Resources.MAU.Stages {
		if len(s.Tables.IDs) == 0 {
			continue
		}
		fmt.Fprintf(out, "%5d %7d %14d %12d %12d\n",
			s.Number, len(s.Tables.IDs), len(s.ALUs.Meters), len(s.RAMs.SRAMs), len(s.TCAMs.TCAMs))
		used = max(used, s.Number+1)
		srams, tcams, alus = srams+len(s.RAMs.SRAMs), tcams+len(s.TCAMs.TCAMs), alus+len(s.ALUs.Meters)
	}
	fmt.Fprintf(out, "%d of %d stages, %d of %d stateful ALUs, %d of %d SRAM blocks, %d of %d TCAM blocks\n",
		used, stages, alus, stages*alusInStage, srams, stages*sramsInStage, tcams, stages*tcamsInStage)
	switch {
	case used == 0:
		return errors.New("resources.json lists no tables, so it is not in the format of the p4c named in docs/p4.md")
	case used > stages:
		return fmt.Errorf("the program needs %d stages: lower PARTITIONS or RING_BITS", used)
	}
	return nil
}
