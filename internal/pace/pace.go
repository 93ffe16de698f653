// Package pace lets long work share an agent's one thread with its probes and channels.
package pace

import "time"

// Go looks at the network only when no goroutine wants to run, or every 10 ms.
const (
	stretch = 2 * time.Millisecond
	pause   = 100 * time.Microsecond
)

// A Pacer is for one goroutine.
type Pacer struct{ since time.Time }

// Step pauses if it has not done so lately. After an idle spell that costs one short pause.
func (p *Pacer) Step() {
	if p.since.IsZero() {
		p.since = time.Now()
	}
	if time.Since(p.since) > stretch {
		time.Sleep(pause)
		p.since = time.Now()
	}
}
