package links

import (
	"math/rand/v2"
	"testing"
	"time"
)

var defaults = Timing{Interval: 10 * time.Millisecond, Misses: 3}

// A world answers a link's probes at once, or loses them.
type world struct {
	health
	random    *rand.Rand
	loss      func(h *health) float64
	load      func(h *health) float64
	roundTrip time.Duration
	narrow    bool
	lost      int
	sizedEcho bool
}

func always(value float64) func(*health) float64 { return func(*health) float64 { return value } }

func newWorld(seed uint64) *world {
	w := &world{
		random:    rand.New(rand.NewPCG(seed, 0)),
		loss:      always(0),
		load:      always(0),
		roundTrip: 100 * time.Microsecond,
	}
	w.run(5*time.Second, nil)
	return w
}

// run returns how long it took until the condition held, or all of the time.
func (w *world) run(d time.Duration, until func() bool) (took time.Duration) {
	for ; took < d && (until == nil || !until()); took += defaults.Interval {
		o := observation{sizedEcho: w.sizedEcho, load: w.load(&w.health)}
		if w.random.Float64() < w.loss(&w.health) {
			w.lost++
		} else {
			o.answered = 1
			o.lost = w.lost
			o.roundTrip = w.roundTrip
			w.lost = 0
		}
		w.observe(o, defaults)
		w.sizedEcho = w.sizedIsDue(o.load, defaults) && !w.narrow && w.random.Float64() >= w.loss(&w.health)
	}
	return took
}

func TestALossyLinkIsLeftSoonAndKeptUp(t *testing.T) {
	for seed := range uint64(100) {
		loss := []float64{0.1, 0.19, 0.5}[seed%3]
		w := newWorld(seed)
		w.loss = always(loss)
		w.load = always(10)
		if took := w.run(time.Minute, func() bool { return w.lossy }); took > 5*time.Second {
			t.Errorf("seed %d: a loss of %v took %v to find", seed, loss, took)
		}
		w.run(5*time.Second, nil)
		flaps := w.flaps
		if took := w.run(time.Minute, func() bool { return !w.lossy || w.health.narrow }); took < time.Minute || w.flaps > flaps+1 {
			t.Errorf("seed %d: at a loss of %v it changed after %v, and flapped %d times",
				seed, loss, took, w.flaps-flaps)
		}
		w.loss = always(0)
		if took := w.run(time.Minute, func() bool { return !w.lossy }); took > 5*time.Second {
			t.Errorf("seed %d: it took %v to come back", seed, took)
		}
	}
}

func TestLossThatTheLoadCausesDoesNotSwingTheTraffic(t *testing.T) {
	w := newWorld(1)
	w.load = func(h *health) float64 { return 10 * float64(count(!h.lossy)) }
	w.loss = func(h *health) float64 { return w.load(h) / 50 }
	w.run(time.Minute, func() bool { return w.lossy })
	w.run(time.Minute, func() bool { return !w.lossy })
	if took := w.run(100*time.Second, func() bool { return w.lossy }); took < 100*time.Second || w.seen.share() < 0.1 {
		t.Errorf("it was left again after %v, and shows a loss of %v", took, w.seen.share())
	}
}

func TestASilentFailureOnACableTakesThreeProbes(t *testing.T) {
	w := newWorld(1)
	w.loss = always(1)
	if took := w.run(time.Second, func() bool { return !w.up }); took != 30*time.Millisecond {
		t.Error(took)
	}
	w.run(time.Second, nil)
	w.loss = always(0)
	w.run(time.Second, nil)
	if !w.up || w.seen.lost != 0 {
		t.Errorf("an outage counts as %d losses", w.seen.lost)
	}
}

func TestANarrowPathIsFoundUnlessAQueueExplainsIt(t *testing.T) {
	w := newWorld(1)
	w.narrow = true
	if took := w.run(time.Minute, func() bool { return w.health.narrow }); took > 4*time.Second {
		t.Error(took)
	}
	w.narrow = false
	if took := w.run(time.Minute, func() bool { return !w.health.narrow }); took > 1100*time.Millisecond {
		t.Error(took)
	}
	w.narrow = true
	w.load = always(5)
	w.roundTrip = 200 * time.Millisecond
	w.run(time.Minute, nil)
	if w.health.narrow {
		t.Error("a full link is taken for a narrow one")
	}
}

func TestANeighbourThatIsHeardGetsMoreTime(t *testing.T) {
	for probes, want := range map[string]string{"eh..": "UUUd", "e.hhhhe": "UUUUUUU", "e.hh..": "UUUUUd", "ehhhhhhhh": "UUUUUUUUd"} {
		if got := play(new(liveness), probes); got != want {
			t.Errorf("%s gives %s", probes, got)
		}
	}
}
