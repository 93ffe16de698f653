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
	penalty  int
	calm     int // probes since the penalty last changed
}

// judge takes the fate of the latest probe.
func (l *liveness) judge(answered bool, misses int) {
	if l.calm++; l.calm >= forgiveAfter {
		l.calm, l.penalty = 0, max(0, l.penalty-1)
	}
	if answered {
		l.answered, l.missed = l.answered+1, 0
		l.up = l.up || l.answered >= 1<<max(0, l.penalty-freeFlaps)
	} else if l.missed++; l.missed >= misses {
		l.fail()
	}
}

// fail takes the link down at once, as for a lost carrier.
func (l *liveness) fail() {
	if l.up {
		l.flaps, l.calm, l.penalty = l.flaps+1, 0, min(l.penalty+1, freeFlaps+maxHoldDoubling)
	}
	l.up, l.answered = false, 0
}

// damped reports whether only its record keeps the link down.
func (l *liveness) damped() bool { return !l.up && l.answered > 0 }
