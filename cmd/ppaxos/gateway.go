package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/partitioned-paxos/ppaxos/internal/kv/gateway"
	"github.com/partitioned-paxos/ppaxos/internal/ops/credentials"
	"github.com/partitioned-paxos/ppaxos/proposer"
)

// There is no flag for the password itself, since other users can read a command line.
const passwordVariable = "PPAXOS_GATEWAY_PASSWORD"

func init() {
	var options gateway.Options
	var passwordFile string
	var useTLS bool
	cmd := &cobra.Command{Use: "gateway", Short: "Serve the key-value store to Redis clients", Args: cobra.NoArgs}
	file := clusterFlag(cmd)
	flags := cmd.Flags()
	flags.StringVar(&options.Address, "listen", "127.0.0.1:6379", "the TCP `address`; any but loopback needs a password")
	flags.StringVar(&passwordFile, "password-file", "", "a `file` with the clients' password (default: the value of $"+passwordVariable+")")
	flags.BoolVar(&useTLS, "tls", false, "require TLS, with the certificate in the cluster's credentials")
	flags.DurationVar(&options.Timeout, "timeout", gateway.DefaultTimeout, "how long a command may wait for the cluster")
	flags.IntVar(&options.MaxConnections, "max-connections", gateway.DefaultMaxConnections, "the most clients at one time")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := file.load()
		if err != nil {
			return err
		}
		if options.Password, err = gatewayPassword(passwordFile); err != nil {
			return err
		}
		if useTLS {
			if options.TLS, err = credentials.GatewayTLS(config.Credentials); err != nil {
				return err
			}
		}
		store, err := proposer.Dial(config)
		if err != nil {
			return err
		}
		options.Store, options.Log = store, newLogger()
		server, err := gateway.Listen(options)
		if errors.Is(err, gateway.ErrNeedsPassword) {
			err = fmt.Errorf("%w: give --password-file or set $%s", err, passwordVariable)
		}
		if err == nil {
			options.Log.Info("serving Redis clients", zap.Stringer("address", server.Addr()),
				zap.Bool("password", len(options.Password) > 0), zap.Bool("tls", useTLS))
			server.Serve(cmd.Context())
		}
		return errors.Join(err, store.Close())
	}
	root.AddCommand(cmd)
}

func gatewayPassword(file string) ([]byte, error) {
	if file == "" {
		return []byte(os.Getenv(passwordVariable)), nil
	}
	secret, err := credentials.ReadSecret(file)
	if err != nil {
		return nil, err
	}
	// Editors add a byte order mark and a line ending.
	secret = bytes.TrimRight(bytes.TrimPrefix(secret, []byte("\ufeff")), "\r\n")
	if len(secret) == 0 || bytes.ContainsAny(secret, "\r\n\x00") {
		return nil, fmt.Errorf("the password file %q must hold one line of UTF-8 text", file)
	}
	return secret, nil
}
