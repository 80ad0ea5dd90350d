package kv

import (
	"context"

	"github.com/partitioned-paxos/ppaxos/internal/kv/kvcmd"
)

// Entry is a key and its value.
type Entry struct {
	Key   string
	Value []byte
}

// Page is part of a scan, read at one instant.
type Page struct {
	Entries []Entry
	// Next is the start of the following page, or empty after the last.
	Next string
}

// Scan returns keys that have the prefix, in bytewise order, from start on. Start is empty for the
// first page, and then the Next of the page before.
//
// A page has at most limit entries, and at most 10,000, which a limit of 0 or less also asks for. It
// ends early once it holds 512 KiB, and may be empty and yet not the last.
// A prefix with a whole tag reads one partition, and any other
// holds them all.
func (c *Client) Scan(ctx context.Context, prefix, start string, limit int) (Page, error) {
	if max(len(prefix), len(start)) > MaxKey {
		return Page{}, ErrKeyTooLarge
	}
	if limit <= 0 {
		limit = kvcmd.MaxPage
	}
	reply, err := c.submit(ctx, &command{encoded: kvcmd.AppendScan(nil, prefix, start, limit), keys: kvcmd.ScanRoute([]byte(prefix))})
	if err != nil {
		return Page{}, err
	}
	var page Page
	for {
		var key, value kvcmd.Result
		if key, reply, err = kvcmd.Next(reply); err != nil {
			return Page{}, errBadReply
		}
		if len(reply) == 0 && (key.Kind == kvcmd.OK || key.Kind == kvcmd.More) {
			page.Next = string(key.Bytes)
			return page, nil
		}
		if value, reply, err = kvcmd.Next(reply); err != nil || key.Kind != kvcmd.Key || value.Kind != kvcmd.Value {
			return Page{}, errBadReply
		}
		page.Entries = append(page.Entries, Entry{Key: string(key.Bytes), Value: value.Bytes})
	}
}
