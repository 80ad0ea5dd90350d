package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/go-redsync/redsync/v4"
	"github.com/go-redsync/redsync/v4/redis/goredis/v9"
	"github.com/redis/go-redis/v9"
)

// useRedsync has workers add to a counter in two steps, which loses updates without a lock.
func useRedsync(address string, _ []string) error {
	const workers, rounds = 3, 4
	ctx, client := context.Background(), redis.NewClient(&redis.Options{Addr: address})
	locks := redsync.New(goredis.NewPool(client))
	add := func() error {
		mutex := locks.NewMutex("redsync")
		if err := mutex.Lock(); err != nil {
			return err
		}
		count, err := client.IncrBy(ctx, "redsync:count", 0).Result()
		if err != nil {
			return err
		}
		if extended, err := mutex.Extend(); !extended {
			return fmt.Errorf("extend: %w", err)
		}
		if err := client.Set(ctx, "redsync:count", count+1, 0).Err(); err != nil {
			return err
		}
		if unlocked, err := mutex.Unlock(); !unlocked {
			return fmt.Errorf("unlock: %w", err)
		}
		return nil
	}
	results := make(chan error)
	for range workers {
		go func() {
			for range rounds {
				results <- add()
			}
		}()
	}
	for range workers * rounds {
		if err := <-results; err != nil {
			return err
		}
	}
	if count, err := client.Get(ctx, "redsync:count").Int(); count != workers*rounds {
		return errors.Join(fmt.Errorf("the counter is %d", count), err)
	}

	const lease = 2 * time.Second
	start := time.Now()
	if err := locks.NewMutex("abandoned", redsync.WithExpiry(lease)).Lock(); err != nil {
		return err
	}
	if err := locks.NewMutex("abandoned").Lock(); err != nil || time.Since(start) < lease {
		return errors.Join(fmt.Errorf("the wait for an abandoned lock ended after %v", time.Since(start)), err)
	}
	return nil
}
