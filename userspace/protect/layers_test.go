package protect_test

import (
	"slices"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/protect"
	"github.com/spinney-net/spinney/userspace/topo"
)

func layersOf(t *testing.T, g *topo.Graph, count int) *protect.Layers {
	layers, err := protect.NewLayers(g, embed.Forest(g, 1)[0].Roots(), count, 31)
	fixture.Check(t, err)
	return layers
}

func TestASafeNodeIsNeededByNoPathThatCouldAvoidIt(t *testing.T) {
	for seed := range uint64(100) {
		g := fixture.Random(t, seed, 20)
		layers := layersOf(t, g, int(seed%6))
		for _, link := range g.Pairs() {
			safe := link[seed%2]
			from := link[1-seed%2]
			layer, protected := layers.SafeLayer(safe, from)
			if isBridge := fixture.Hops(g, from, safe, []topo.Pair{link}, nil) < 0; protected == isBridge {
				t.Fatalf("seed %d: %v is protected: %v", seed, link, protected)
			}
			absent := slices.DeleteFunc(g.Pairs(), func(p topo.Pair) bool { return layers.Has(layer, p[0], p[1]) })
			for to := 0; protected && to < len(g.Nodes); to++ {
				if fixture.Hops(g, from, to, nil, []int{safe}) >= 0 && fixture.Hops(g, from, to, absent, []int{safe}) < 0 {
					t.Fatalf("seed %d: in layer %d, %d needs %d to reach %d", seed, layer, from, safe, to)
				}
			}
		}
	}
}

func TestLayersAreFewAndBalanced(t *testing.T) {
	// A layer of a ring is a line, whose two ends are safe.
	if count := layersOf(t, fixture.Generate(t, "ring:20"), 0).Count; count != 10 {
		t.Errorf("a ring of 20 has %d layers", count)
	}
	g := fixture.Generate(t, "waxman:128,256")
	layers := layersOf(t, g, 6)
	sizes := make([]int, 6)
	for n := range g.Nodes {
		layer, _ := layers.SafeLayer(n, g.Neighbours(n)[0])
		sizes[layer]++
	}
	if slices.Max(sizes)-slices.Min(sizes) > 2 {
		t.Errorf("safe nodes by layer: %v", sizes)
	}
}
