package conformance

import (
	"math/rand/v2"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

func TestLeavesTakeOnlyTheirOwnPackets(t *testing.T) {
	b := newBench(t)
	random := rand.New(rand.NewPCG(1, 2))
	visit := func(tw twin, whole []byte) {
		if self := tw.model.Table.Self; self.Leaf && tw.transit(whole).Fate != bpf.FateDelivered {
			t.Fatalf("the leaf %d was handed %x", self.Node, whole)
		}
		if data := mutate(random, whole, frame.EthernetSize); !wire.IsProbe(data[frame.EthernetSize:]) {
			tw.transit(data)
		}
	}
	for _, options := range []plan.Options{{}, {Features: "none"}, {Features: "search"}, {Scheme: plan.LFR}} {
		for seed := range tries(12) {
			g := fixture.Leafy(t, fixture.Random(t, seed, 16), seed, 8)
			if seed%2 == 1 {
				g = fixture.Costly(t, g, seed, 3)
			}
			b.poor = func(link int) bool { return seed%3 == 0 && link%2 == 0 }
			b.walks(fixture.Plan(t, g, options), seed, 30, 0.25, visit)
		}
	}
	for _, mode := range []bpf.Mode{bpf.ModeILFR, bpf.ModeNFR, bpf.ModePressure, bpf.ModeDepthFirst} {
		if !b.modes[mode] {
			t.Errorf("no frame was sent in the mode %v", mode)
		}
	}
}
