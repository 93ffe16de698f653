package conformance

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/loader"
)

// windowFrames is how far behind the latest a frame is sure to be taken: all the window's words but one.
const windowFrames = 63 * 32

func TestCountersAndWindows(t *testing.T) {
	g := newGuarded(t)
	for name, test := range map[string]func(*guarded, *neighbour){
		"reordering":        (*guarded).reordering,
		"against a set":     (*guarded).windowAgainstASet,
		"two CPUs, sealing": (*guarded).sealingOnTwoCPUs,
		"two CPUs, opening": (*guarded).openingOnTwoCPUs,
	} {
		t.Run(name, func(t *testing.T) {
			defer g.reportTo(t)()
			test(g, g.link(ethernet, sealedLink))
		})
	}
}

// run is hear for a frame whose fate is open.
func (g *guarded) run(from *neighbour, onWire []byte) (loader.Verdict, bpf.Reason) {
	verdict, _, err := loader.Run(from.program(g.xdp), onWire)
	fixture.Check(g, err)
	return verdict, g.dropped()
}

// Each block comes backwards, so its last frame is 1,000 late. Together they go round the window.
func (g *guarded) reordering(n *neighbour) {
	const block = 1001
	data, delivered := g.forHost()
	for i := range uint64(3 * block) {
		counter := i/block*block + block - 1 - i%block
		g.hear(n, n.carries(n.theirs.sealAt(counter, data)), delivered)
	}
}

func (g *guarded) windowAgainstASet(n *neighbour) {
	data, _ := g.forHost()
	for seed := range tries(6) {
		random := rand.New(rand.NewPCG(seed, 0))
		n.theirs.opensIn(n.seal)
		taken := map[uint64]bool{}
		var tried []uint64
		latest := random.Uint64N(1 << (8 * seed))
		for range 1000 {
			counter := nextTry(random, latest, tried)
			tried = append(tried, counter)
			verdict, reason := g.run(n, n.carries(n.theirs.sealAt(counter, data)))
			takes := verdict == loader.Redirect
			must := !taken[counter] && counter+windowFrames >= latest
			if takes && taken[counter] || !takes && (must || reason != bpf.DropReplayed) {
				g.Fatalf("seed %d: %d after %d had the verdict %d (%v); taken before: %v", seed, counter, latest, verdict, reason, taken[counter])
			}
			taken[counter] = taken[counter] || takes
			latest = max(latest, counter)
		}
	}
}

func nextTry(random *rand.Rand, latest uint64, tried []uint64) uint64 {
	switch kind := random.IntN(100); {
	case kind < 30 && len(tried) > 0:
		return tried[len(tried)-1-random.IntN(1+random.IntN(len(tried)))]
	case kind < 50:
		return latest - min(latest, random.Uint64N(2*windowFrames))
	case kind < 65: // at the window's edge
		return latest - min(latest, windowFrames-32+random.Uint64N(96))
	case kind < 66:
		return latest + random.Uint64N(5*windowFrames)
	default:
		return latest + random.Uint64N(40)
	}
}

func (g *guarded) onTwoCPUs(work func(cpu int) error) {
	var group errgroup.Group
	for cpu := range 2 {
		group.Go(func() error { return traffic.OnCPU(cpu, func() error { return work(cpu) }) })
	}
	fixture.Check(g, group.Wait())
	g.totals, _ = g.kernel.Totals()
}

func framesOnEachCPU() int {
	if testing.Short() {
		return 1000
	}
	return 20_000
}

func (g *guarded) sealingOnTwoCPUs(n *neighbour) {
	g.sendBy(n)
	data := dataFor(g.plan, 2)
	onward := g.model.Transit(bytes.Clone(data)).Frame
	onWire := g.link(ethernet, 0).sends(data)
	var counters [2][]uint64
	g.onTwoCPUs(func(cpu int) error {
		for range framesOnEachCPU() {
			_, out, err := loader.Run(g.xdp.Transit, onWire)
			if err != nil {
				return err
			}
			counter := binary.BigEndian.Uint64(out[counterAt:])
			if !bytes.Equal(out, n.ours.sealAt(counter, onward)) {
				return fmt.Errorf("%x is badly sealed", out)
			}
			counters[cpu] = append(counters[cpu], counter)
		}
		return nil
	})
	for i, counter := range slices.Sorted(slices.Values(slices.Concat(counters[:]...))) {
		if counter != uint64(i) {
			g.Fatalf("the counter %d is in the place of %d", counter, i)
		}
	}
}

// The CPUs draw from one queue that has every frame twice, so they stay side by side in the window.
func (g *guarded) openingOnTwoCPUs(n *neighbour) {
	data, _ := g.forHost()
	var frames [][]byte
	for range framesOnEachCPU() {
		frames = append(frames, n.sends(data))
	}
	taken := make([]atomic.Int32, len(frames))
	var drawn atomic.Int64
	g.onTwoCPUs(func(int) error {
		for i := int(drawn.Add(1)-1) / 2; i < len(frames); i = int(drawn.Add(1)-1) / 2 {
			verdict, _, err := loader.Run(g.xdp.Transit, frames[i])
			if err != nil {
				return err
			}
			if verdict == loader.Redirect {
				taken[i].Add(1)
			}
		}
		return nil
	})
	for i := range taken {
		if times := taken[i].Load(); times != 1 {
			g.Fatalf("frame %d was taken %d times", i, times)
		}
	}
	if n.report.Replayed != uint64(len(frames)) {
		g.Errorf("%d of %d copies were counted", n.report.Replayed, len(frames))
	}
}
