// Package poll waits for conditions that nothing signals.
package poll

import (
	"context"
	"time"
)

// Until calls check until it returns nil. If patience runs out, it returns the
// last error, which should so say what is still lacking.
func Until(ctx context.Context, patience time.Duration, check func() error) error {
	const shortest, longest = time.Millisecond, 100 * time.Millisecond
	for start := time.Now(); ; {
		waited := time.Since(start)
		if err := check(); err == nil || waited > patience {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(min(shortest+waited/8, longest)):
		}
	}
}
