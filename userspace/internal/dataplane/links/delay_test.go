package links

import (
	"math/rand/v2"
	"testing"
	"time"
)

// A line is a link whose cost is followed.
type line struct {
	meter delayMeter
	sent  uint64
	cost  float64
	moves int
}

func (l *line) run(echoes int, packets uint64, roundTrip func() time.Duration) {
	for range echoes {
		l.sent += packets
		l.meter.add(roundTrip(), false, func() uint64 { return l.sent })
		if cost := l.meter.delay.Cost(l.cost); cost != l.cost {
			l.cost = cost
			l.moves++
		}
	}
}

func steady(d time.Duration) func() time.Duration { return func() time.Duration { return d } }

func TestLocalCablesAllCostTheSame(t *testing.T) {
	for _, d := range []time.Duration{5 * time.Microsecond, 300 * time.Microsecond, 2 * time.Millisecond} {
		var l line
		l.run(2000, 0, steady(d))
		if l.cost != 1 {
			t.Errorf("%v costs %g", d, l.cost)
		}
	}
}

func TestJitterChangesNoCost(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	for least := time.Millisecond; least < time.Second; least += least / 20 {
		var l line
		l.run(5000, 0, func() time.Duration { return least + time.Duration(r.Float64()*0.2*float64(least)) })
		if ratio := l.cost / (least.Seconds() * 1000); l.moves != 1 || l.cost > 1 && (ratio < 0.7 || ratio > 1.5) {
			t.Errorf("%v costs %g, after %d changes", least, l.cost, l.moves)
		}
	}
}

func TestAQueueRaisesNoCostAndALongerPathDoes(t *testing.T) {
	var l line
	l.run(1000, 0, steady(8*time.Millisecond))
	l.run(10_000, 5, steady(90*time.Millisecond))
	if l.cost != 8 {
		t.Errorf("under load it costs %g", l.cost)
	}
	l.run(1100, 0, steady(90*time.Millisecond))
	if l.cost != 91 {
		t.Errorf("idle on a longer path it costs %g", l.cost)
	}
	l.run(20, 5, steady(time.Millisecond))
	if l.cost != 1 {
		t.Errorf("on a short path it costs %g", l.cost)
	}
}
