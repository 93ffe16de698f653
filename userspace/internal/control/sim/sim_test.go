package sim_test

import (
	"flag"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/spinney-net/spinney/userspace/internal/control/sim"
)

var (
	schedules = flag.Uint64("schedules", 300, "how many seeded schedules to run")
	first     = flag.Uint64("first", 1, "the number of the first")
	keyed     = flag.Bool("keyed", false, "run only schedules in which hosts have keys")
	replay    = flag.Uint64("replay", 0, "run only the schedule of this seed, and print its every step")
)

func TestSchedulesKeepTheInvariantsAndSettle(t *testing.T) {
	if *replay != 0 {
		if _, err := sim.Schedule(*replay, os.Stdout); err != nil {
			t.Error(err)
		}
		return
	}
	var (
		group                errgroup.Group
		activations, ordeals atomic.Uint64
	)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for number := range *schedules {
		seed := *first + number
		if *keyed {
			seed *= sim.KeyedEvery
		}
		group.Go(func() error {
			n, err := sim.Schedule(seed, nil)
			if err != nil {
				t.Errorf("-replay %d: %v", seed, err)
			}
			activations.Add(uint64(n.Activations))
			ordeals.Add(uint64(n.Ordeals))
			return nil
		})
	}
	_ = group.Wait()
	t.Logf("%d activations, and %d changes beside a sick member", activations.Load(), ordeals.Load())
	if activations.Load() < 20**schedules || ordeals.Load() < *schedules/5 {
		t.Error("the schedules changed too few plans to have tested much")
	}
}

func TestASeedReplays(t *testing.T) {
	for seed := range uint64(10) {
		var first, second strings.Builder
		_, _ = sim.Schedule(seed, &first)
		_, _ = sim.Schedule(seed, &second)
		if first.String() != second.String() || !strings.Contains(first.String(), "activates") {
			t.Errorf("seed %d ran in two ways, or did nothing", seed)
		}
	}
}
