package links

import (
	"sync/atomic"
	"time"
)

// A hub cannot afford to probe a hundred sites at full speed, nor a site to pay for that. So a joined
// node's UDP link slows down while it carries nothing, and is either sound or long dead. Its first
// packet, or first missed echo, ends that.
const (
	slowAfter = 2 * time.Second
	// SlowInterval is the time between its probes then.
	SlowInterval = 200 * time.Millisecond
)

// pace counts in ticks, which are the node's probe interval apart.
type pace struct {
	calm    int // since the link was last used, or in doubt
	skipped int // since its last probe
}

// tick reports whether to probe now, and how far apart the probes then are.
func (p *pace) tick(stirred bool, t Timing) (due bool, interval time.Duration) {
	p.calm++
	if stirred {
		p.calm = 0
	}
	every := 1
	if p.calm > t.probesIn(slowAfter) {
		every = t.probesIn(SlowInterval)
	}
	p.skipped++
	if p.skipped < every {
		return false, 0
	}
	p.skipped = 0
	return true, time.Duration(every) * t.Interval
}

// Pace must come once in each tick. It reports whether the link is to be judged and probed in this one,
// and with what timing.
func (l *Link) Pace(t Timing) (_ Timing, due bool) {
	if l.peer == nil || !l.IsFound() || !l.IsUDP() {
		return t, true
	}
	used := atomic.SwapUint32(&l.report.Used, 0) != 0
	inDoubt := l.up && (l.missed > 0 || l.lossy || l.sizedMissed > 0 && !l.narrow) || l.damped()
	due, t.Interval = l.tick(used || inDoubt, t)
	return t, due
}
