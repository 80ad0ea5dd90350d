package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/partitioned-paxos/ppaxos/internal/ops/decode"
)

func init() {
	root.AddCommand(&cobra.Command{
		Use:   "decode FILE",
		Short: "Print the Paxos messages in a pcap or pcapng file",
		Long: `Print the Paxos messages in a pcap or pcapng file, one a line. With - it reads standard input.

A line has the frame's number, its time in UTC, the addresses and the message. Rounds are written as
LEADER.REPAIR, numbers after inst are left out when 0, and bytes are escaped.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			input := cmd.InOrStdin()
			if args[0] != "-" {
				file, err := os.Open(args[0])
				if err != nil {
					return err
				}
				defer func() { _ = file.Close() }()
				input = file
			}
			totals, err := decode.Print(cmd.Context(), cmd.OutOrStdout(), input)
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			fmt.Fprintf(cmd.ErrOrStderr(), "%d frames: %d messages (%d malformed), %d frames of other traffic\n",
				totals.Frames, totals.Messages, totals.Malformed, totals.Other)
			return nil
		},
	})
}
