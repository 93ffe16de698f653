package lab

import (
	"context"
	"errors"
	"time"

	"github.com/spinney-net/spinney/internal/poll"
)

// awaitRoutes waits until geocast's routes have settled, if it is on.
func (l *Lab) awaitRoutes(ctx context.Context) error {
	if l.options.Geocast == nil {
		return nil
	}
	// A router that is busy may not yet have read what it was last sent.
	quiet := 100*time.Millisecond + time.Duration(len(l.nodes))*time.Millisecond
	// Time alone would also pass while the whole process stands still.
	const leastLooks = 10
	var lastSeen time.Time
	looks := 0
	return poll.Until(ctx, 5*time.Minute, func() error {
		var last time.Time
		for _, n := range l.nodes {
			changed, settled := n.agent.GeocastSettled()
			if !settled {
				changed = time.Now()
			}
			if changed.After(last) {
				last = changed
			}
		}
		if !last.Equal(lastSeen) {
			lastSeen = last
			looks = 0
		}
		looks++
		if time.Since(last) < quiet || looks < leastLooks {
			return errors.New("geocast's routes have not settled in five minutes")
		}
		return nil
	})
}
