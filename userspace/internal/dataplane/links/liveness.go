package links

// A link that keeps failing must answer more and more probes in a row before it
// is used again. Time is counted in probes.
const (
	freeFlaps       = 3   // cost nothing
	maxHoldDoubling = 8   // so the longest wait is 256 probes
	forgiveAfter    = 500 // probes without a flap, for each
)

// liveness decides whether one link is up. It has no clock: it counts the probes
// that had no echo, so an agent that stalls and sends none raises no alarm.
type liveness struct {
	up       bool
	flaps    uint64
	answered int // in a row
	missed   int // in a row
	quiet    int // probes since the last sign of the neighbour, of any kind
	penalty  int
	calm     int // probes since the penalty last changed
}

// A sign is what has come from the neighbour since the last probe.
type sign int

const (
	nothing sign = iota
	// heard is data, or a probe that says the neighbour hears this node. Behind a queue that
	// has just filled, those go on coming while the echoes are late.
	heard
	echoed
)

// judge takes the fate of the latest probe. The link goes down after some misses in a row,
// or after the most if the neighbour is still heard.
func (l *liveness) judge(s sign, misses, most int) {
	l.calm++
	if l.calm >= forgiveAfter {
		l.calm = 0
		l.penalty = max(0, l.penalty-1)
	}
	l.quiet++
	if s != nothing {
		l.quiet = 0
	}
	if s == echoed {
		l.answered++
		l.missed = 0
		l.up = l.up || l.answered >= 1<<max(0, l.penalty-freeFlaps)
		return
	}
	l.missed++
	// What was heard during the first miss may have come just before the failure.
	if l.missed >= most || l.missed >= misses && l.quiet >= misses-1 {
		l.fail()
	}
}

// fail takes the link down at once, as for a lost carrier.
func (l *liveness) fail() {
	if l.up {
		l.flaps++
		l.calm = 0
		l.penalty = min(l.penalty+1, freeFlaps+maxHoldDoubling)
	}
	l.up = false
	l.answered = 0
}

// damped reports whether only its record keeps the link down.
func (l *liveness) damped() bool { return !l.up && l.answered > 0 }

// hearing reports whether the neighbour's frames have lately come.
func (l *liveness) hearing() bool { return l.up && l.quiet < 2 }
