// Package pace lets long work share an agent's one thread with its probes and channels.
package pace

import (
	"sync/atomic"
	"time"
)

const (
	// Go looks at the network only when no goroutine wants to run, or every 10 ms.
	stretch = 2 * time.Millisecond
	pause   = 100 * time.Microsecond
	// A brake holds work up for this long at most, and for three times as long as it has run.
	mostCredit    = time.Second
	creditPerWork = 3
)

var start = time.Now()

// A Brake stops long work while something urgent goes on.
type Brake struct{ until atomic.Int64 }

// Press says that it will for a while.
func (b *Brake) Press(d time.Duration) { b.until.Store(int64(time.Since(start) + d)) }

func (b *Brake) left() time.Duration {
	if b == nil {
		return 0
	}
	return time.Duration(b.until.Load()) - time.Since(start)
}

// A Pacer is for one goroutine.
type Pacer struct {
	Brake *Brake // or nil

	since time.Time
	debt  time.Duration // of the credit
}

// Rest says that the work has stopped by itself, so that what follows starts a new stretch.
func (p *Pacer) Rest() { p.since = time.Time{} }

// Step pauses if the work has gone on for a stretch.
func (p *Pacer) Step() {
	if p.since.IsZero() {
		p.since = time.Now()
	}
	worked := time.Since(p.since)
	if worked < stretch {
		return
	}
	p.debt = max(0, p.debt-creditPerWork*worked)
	time.Sleep(pause)
	for left := p.Brake.left(); left > 0 && p.debt < mostCredit; left = p.Brake.left() {
		time.Sleep(left)
		p.debt += left
	}
	p.since = time.Now()
}

// Nudge wakes the reader of a channel, unless that has yet to see an earlier nudge.
func Nudge(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
