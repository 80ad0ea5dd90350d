package replica

import (
	"context"
	"errors"
	"syscall"
	"time"

	"go.uber.org/zap"
)

const fullDiskPause = time.Second

// whenThereIsRoom repeats open while the disk is full. A replica that was running would wait for room
// too, and one that happens to restart just then should not need an operator either.
func whenThereIsRoom[T any](ctx context.Context, log *zap.Logger, open func() (T, error)) (T, error) {
	for first := true; ; first = false {
		opened, err := open()
		if !errors.Is(err, syscall.ENOSPC) {
			return opened, err
		}
		if first {
			log.Error("the disk is full; starting once there is room", zap.Error(err))
		}
		select {
		case <-time.After(fullDiskPause):
		case <-ctx.Done():
			return opened, err
		}
	}
}
