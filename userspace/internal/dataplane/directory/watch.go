package directory

import (
	"maps"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const (
	// A gateway is dead after this many calls in a row have had no answer, beyond its round trip.
	// That is longer than a link takes to fail and be gone round.
	deadAfter = 5
	// A dead one is called this much less often, since each call searches the network for it.
	slower = 12
	// It lives again after this many answers in a row.
	liveAfter = 4
)

// A Watch decides from calls and answers which gateways are dead. It has no sockets and no clock.
// It counts calls rather than time, so an agent that was kept waiting blames nobody.
type Watch struct {
	Interval time.Duration
	gateways map[ids.Host]*watched
}

type watched struct {
	roundTrip time.Duration
	missed    int // calls since the last answer
	answers   int // in a row, while it is dead
	wait      int // intervals until the next call
	dead      bool
}

// Follow says which gateways to watch. A new one counts as live.
func (w *Watch) Follow(gateways map[ids.Host]bool) {
	if w.gateways == nil {
		w.gateways = map[ids.Host]*watched{}
	}
	maps.DeleteFunc(w.gateways, func(id ids.Host, _ *watched) bool { return !gateways[id] })
	for id := range gateways {
		if w.gateways[id] == nil {
			w.gateways[id] = &watched{}
		}
	}
}

// Empty reports whether there is none.
func (w *Watch) Empty() bool { return len(w.gateways) == 0 }

// Tick must come once an interval. It returns the gateways to call now, and whether one has died.
func (w *Watch) Tick() (due []ids.Host, died bool) {
	for id, g := range w.gateways {
		if !g.dead && g.missed >= deadAfter+int(g.roundTrip/w.Interval) {
			*g = watched{dead: true, roundTrip: g.roundTrip}
			died = true
		}
		g.wait--
		if g.wait > 0 {
			continue
		}
		if g.dead {
			g.wait = slower
		}
		if g.missed > int(g.roundTrip/(slower*w.Interval)) {
			g.answers = 0
		}
		g.missed++
		due = append(due, id)
	}
	return due, died
}

// Condemn takes a gateway for dead, since it is known by other means that no path leads there.
func (w *Watch) Condemn(id ids.Host) {
	if g := w.gateways[id]; g != nil && !g.dead {
		*g = watched{dead: true, roundTrip: g.roundTrip}
	}
}

// Answered takes an answer, and reports whether it brings a gateway back to life.
func (w *Watch) Answered(id ids.Host, roundTrip time.Duration) (revived bool) {
	g := w.gateways[id]
	if g == nil || roundTrip <= 0 {
		return false
	}
	if g.roundTrip == 0 { // it may only have been far away
		g.roundTrip = roundTrip
		g.answers = liveAfter
	}
	g.roundTrip += (roundTrip - g.roundTrip) / 8
	g.missed = 0
	g.answers++
	if !g.dead || g.answers < liveAfter {
		return false
	}
	g.dead = false
	g.wait = 0
	return true
}

// Dead returns those that are.
func (w *Watch) Dead() map[ids.Host]bool {
	dead := map[ids.Host]bool{}
	for id, g := range w.gateways {
		if g.dead {
			dead[id] = true
		}
	}
	return dead
}
