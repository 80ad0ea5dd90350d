package main

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"math"

	"github.com/partitioned-paxos/ppaxos/replica/state"
)

// command is what a client submits, as JSON.
type command struct {
	Action   string
	Accounts []string `json:",omitempty"`
	Amount   uint64   `json:",omitempty"`
}

// answer is the reply to a command: an amount, or why the ledger refused.
type answer struct {
	Amount  uint64
	Refusal string `json:",omitempty"`
}

var (
	errMalformed = errors.New("malformed command")
	errExists    = errors.New("the account exists")
	errNoAccount = errors.New("no such account")
	errNoFunds   = errors.New("insufficient funds")
	errOverflow  = errors.New("the amount is too large")
)

// ledger is the state machine. Each account is a key, so the accounts spread over the partitions.
type ledger struct{}

func (ledger) Apply(tx state.Tx, encoded, reply []byte) []byte {
	amount, err := run(tx, encoded)
	result := answer{Amount: amount}
	if err != nil {
		tx.Rollback()
		result = answer{Refusal: err.Error()}
	}
	text, _ := json.Marshal(result) // A number and a string always encode.
	return append(reply, text...)
}

func run(tx state.Tx, encoded []byte) (uint64, error) {
	var c command
	if json.Unmarshal(encoded, &c) != nil {
		return 0, errMalformed
	}
	switch {
	case c.Action == "open" && len(c.Accounts) == 1:
		return open(tx, c.Accounts[0], c.Amount)
	case c.Action == "balance" && len(c.Accounts) == 1:
		return balance(tx, c.Accounts[0])
	case c.Action == "transfer" && len(c.Accounts) == 2:
		return transfer(tx, c.Accounts[0], c.Accounts[1], c.Amount)
	case c.Action == "total" && len(c.Accounts) == 0:
		return total(tx)
	}
	return 0, errMalformed
}

func open(tx state.Tx, account string, amount uint64) (uint64, error) {
	if _, found := tx.Get([]byte(account)); found {
		return 0, errExists
	}
	setBalance(tx, account, amount)
	return amount, nil
}

// transfer returns what is left in the source. When it fails, Apply undoes the withdrawal.
func transfer(tx state.Tx, from, to string, amount uint64) (uint64, error) {
	source, err := balance(tx, from)
	if err != nil {
		return 0, err
	}
	if source < amount {
		return 0, errNoFunds
	}
	setBalance(tx, from, source-amount)
	target, err := balance(tx, to)
	if err != nil {
		return 0, err
	}
	if target > math.MaxUint64-amount {
		return 0, errOverflow
	}
	setBalance(tx, to, target+amount)
	return balance(tx, from)
}

// total names no account, so it holds every partition and sees no transfer half done.
func total(tx state.Tx) (sum uint64, err error) {
	tx.Scan(nil, func(_, value []byte) bool {
		amount := binary.BigEndian.Uint64(value)
		if sum += amount; sum < amount {
			err = errOverflow
		}
		return err == nil
	})
	return sum, err
}

func balance(tx state.Tx, account string) (uint64, error) {
	value, found := tx.Get([]byte(account))
	if !found {
		return 0, errNoAccount
	}
	return binary.BigEndian.Uint64(value), nil
}

func setBalance(tx state.Tx, account string, amount uint64) {
	tx.Put([]byte(account), binary.BigEndian.AppendUint64(nil, amount))
}
