package conformance

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/internal/jumbo"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

var schemes = []plan.Options{
	{},
	{Trees: 15},
	{Scheme: plan.Tree},
	{Scheme: plan.GFR, Trees: 3},
	{Scheme: plan.LFR},
	{Scheme: plan.ILFR},
	{Scheme: plan.NFR},
	{Scheme: plan.GP},
	{Scheme: plan.RRL},
	{Growth: plan.RM},
	{Features: "none"},
}

// tries returns the size of a sample: all of it in `make soak`, a third under -short, for an
// emulated machine, and otherwise half.
func tries(full uint64) uint64 {
	switch {
	case fixture.FullSize():
		return full
	case testing.Short():
		return (full + 2) / 3
	default:
		return (full + 1) / 2
	}
}

func datagram(to netip.Addr, port uint16, size int) []byte {
	return frame.UDP(netip.AddrPortFrom(to.Prev(), port), netip.AddrPortFrom(to, 9), make([]byte, size))
}

// A visitor gets each frame of a walk, with the node that it is about to reach.
type visitor func(tw twin, frame []byte)

func (b *bench) compileOnce(p *plan.Plan, node int) compiled {
	if b.walked != p {
		b.walked = p
		b.compiled = map[int]compiled{}
	}
	if _, done := b.compiled[node]; !done {
		b.compiled[node] = compile(p, node)
	}
	return b.compiled[node]
}

// walk follows one packet hop by hop, and reports whether it arrived.
func (b *bench) walk(p *plan.Plan, random *rand.Rand, src, dst int, up func(link int) bool, visit visitor) bool {
	b.Helper()
	sent := datagram(prefixes[random.IntN(len(prefixes))].Addr(), uint16(random.Uint32()), b.payload+random.IntN(100))
	tw := b.twinOf(b.compileOnce(p, src), up, random.IntN(2) == 0)
	tw.direct(p, func(int) int { return dst })
	outcome := tw.ingress(sent)
	at := src
	for outcome.Fate == bpf.FateSent {
		at = p.Graph.Neighbours(at)[outcome.Port]
		tw = b.twinOf(b.compileOnce(p, at), up, random.IntN(2) == 0)
		if visit != nil {
			visit(tw, outcome.Frame)
		}
		outcome = tw.transit(outcome.Frame)
	}
	if outcome.Fate == bpf.FateDelivered && (at != dst || !bytes.Equal(outcome.Frame[12:], sent[12:])) {
		b.Fatalf("%x for node %d reached node %d as %x", sent, dst, at, outcome.Frame)
	}
	return outcome.Fate == bpf.FateDelivered
}

// walks sends packets with no failure, with a dead node, and with a share of the links down.
func (b *bench) walks(p *plan.Plan, seed uint64, count int, share float64, visit visitor) {
	b.Helper()
	g := p.Graph
	random := rand.New(rand.NewPCG(seed, 0))
	for range count {
		src := random.IntN(len(g.Nodes))
		dst := random.IntN(len(g.Nodes))
		dead := random.IntN(len(g.Nodes))
		if src == dst || !p.Connected(src, dst) {
			continue
		}
		if !b.walk(p, random, src, dst, allUp, visit) {
			b.Fatalf("%d did not reach %d", src, dst)
		}
		if share == 0 {
			continue
		}
		up := make([]bool, len(g.Links))
		for link := range up {
			up[link] = random.Float64() > share
		}
		b.walk(p, random, src, dst, func(link int) bool { return up[link] }, visit)
		b.walk(p, random, src, dst, func(link int) bool { return g.Links[link].A != dead && g.Links[link].B != dead }, visit)
	}
}

func TestZoo(t *testing.T) {
	files := fixture.Corpus(t, "zoo/*.graphml")
	b := newBench(t)
	for i, file := range files {
		b.walks(fixture.Plan(t, fixture.Read(t, file), plan.Options{}), uint64(i), 10, 0.05, nil)
	}
}

func TestAwkwardShapes(t *testing.T) {
	b := newBench(t)
	for _, g := range []*topo.Graph{fixture.Generate(t, "ring:1000"), fixture.Generate(t, "star:4000"), fixture.Caterpillar(t, 500)} {
		b.walks(fixture.Plan(t, g, plan.Options{}), 1, int(tries(3)), 0, nil)
	}
}

// Only in a large network, or after joins, is a bucket cut by several ranges.
func TestTheSearchInsideABucket(t *testing.T) {
	p := fixture.Plan(t, fixture.Generate(t, "ba:20000,2"), plan.Options{Scheme: plan.GFR})
	if image, _ := p.Table(19999).Image(); image.Steps < 2 {
		t.Fatalf("%d steps", image.Steps)
	}
	newBench(t).walks(p, 1, 40, 0.1, nil)
}

func TestNodesThatShareVisitCounters(t *testing.T) {
	newBench(t).walks(fixture.Plan(t, fixture.Generate(t, "grid:18x18"), plan.Options{}), 1, 10, 0.4, nil)
}

// With only poor links and good ones, every packet has a path.
func TestPoorLinksAreALastResort(t *testing.T) {
	b := newBench(t)
	b.poor = func(int) bool { return true }
	for _, options := range schemes {
		for seed := range tries(4) {
			b.walks(fixture.Plan(t, fixture.Random(t, seed, 20), options), seed, 15, 0.2, nil)
		}
	}
	p := fixture.Plan(t, fixture.Generate(t, "ring:8"), plan.Options{})
	random := rand.New(rand.NewPCG(1, 0))
	for poor := range 8 * 8 {
		for dst := 1; dst < 8; dst++ {
			if !b.walk(p, random, 0, dst, func(link int) bool { return link != poor/8 && link != poor%8 }, nil) {
				t.Errorf("0 did not reach %d over the poor links %d and %d", dst, poor/8, poor%8)
			}
		}
	}
}

func TestEveryModeAndEveryDrop(t *testing.T) {
	b := newBench(t)
	for _, options := range schemes {
		for seed := range tries(6) {
			b.walks(fixture.Plan(t, fixture.Random(t, seed, 30), options), seed, 25, 0.2, nil)
		}
	}
	b.mutants(1, int(tries(20_000)))
	b.refusals()
	b.geocastDrops()
	for mode := range bpf.ModeEnd {
		if !b.modes[mode] {
			t.Errorf("no frame was sent in the mode %v", mode)
		}
	}
	b.congestionDrop()
	b.deadDestination()
	b.otherHostDrop()
	b.kernelDrops()
	for reason := range bpf.DropEnd {
		// A test run reaches no driver. The tests of a host have one refuse frames.
		if !b.reasons[reason] && reason != bpf.DropDriver && !slices.Contains(guardsReasons, reason) {
			t.Errorf("no frame was dropped as %v", reason)
		}
	}
}

func TestOnlyTheLastRungNeedsAScan(t *testing.T) {
	b := newBench(t)
	b.fresh = true
	for _, options := range schemes {
		for seed := range uint64(3) {
			b.walks(fixture.Plan(t, fixture.Random(t, seed, 30), options), seed, 15, 0.2, nil)
		}
	}
	tallies, err := b.kernel.Tallies()
	fixture.Check(t, err)
	// Its scan may also end in a drop.
	pressed := b.totals.Scanned[bpf.ModePressure] + b.totals.Scanned[bpf.ModeDepthFirst]
	pressed += b.totals.Dropped[bpf.DropSearchedOut] + b.totals.Dropped[bpf.DropDeadEnd]
	if tallies.Scans == 0 || tallies.Scans > pressed || b.totals.Scanned[bpf.ModeILFR] == 0 {
		t.Errorf("%d scans, and %+v", tallies.Scans, b.totals)
	}
}

func TestJumboFramesInSeveralBuffers(t *testing.T) {
	if !jumbo.Redirected() {
		return // the programs do not offer to take them
	}
	defer func(mtu uint32) { edge.Mtu = mtu }(edge.Mtu)
	edge.Mtu = 8900
	b := newBench(t)
	b.payload = 8700
	for seed, options := range schemes {
		b.walks(fixture.Plan(t, fixture.Random(t, uint64(seed), 20), options), 1, 8, 0.2, nil)
	}
	tw, _ := b.hub()
	before, err := b.kernel.Sent(0)
	fixture.Check(t, err)
	out := tw.ingress(datagram(addr("10.1.2.3"), 1, 8900-28))
	if after, _ := b.kernel.Sent(0); after.Bytes-before.Bytes != uint64(len(out.Frame)) {
		t.Errorf("%d bytes were counted", after.Bytes-before.Bytes)
	}
	if got := tw.ingress(datagram(addr("10.1.2.3"), 1, 8901-28)); got.Reason != bpf.DropTooBig {
		t.Error(got.Decision)
	}
}
