package bench

import (
	"math"
	"testing"
)

func TestRatesAddOnlyIfTheCPUsRanTogether(t *testing.T) {
	for name, c := range map[string]struct {
		times    [][2]uint64 // start and end, in nanoseconds a run
		together bool
		want     float64
	}{
		"one CPU":         {[][2]uint64{{5, 105}}, true, 100},
		"a late start":    {[][2]uint64{{0, 100}, {20, 120}}, true, 50},
		"one is slower":   {[][2]uint64{{0, 100}, {0, 150}}, true, 60},
		"they take turns": {[][2]uint64{{100, 200}, {0, 100}}, false, 100},
		"one is held up":  {[][2]uint64{{0, 100}, {0, 400}}, false, 200},
	} {
		cs := make(clocks, len(c.times))
		for i, times := range c.times {
			cs[i].Started = times[0] * timedRuns
			cs[i].Ended = times[1] * timedRuns
		}
		if cs.together() != c.together || math.Abs(cs.nanoseconds()-c.want) > 1e-6 {
			t.Errorf("%s: together is %v, and a frame takes %v", name, cs.together(), cs.nanoseconds())
		}
	}
}
