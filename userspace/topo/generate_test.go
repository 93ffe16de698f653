package topo_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/topo"
)

func TestNeighboursInClosAndTorus(t *testing.T) {
	for spec, nodes := range map[string]map[int][]int{
		"clos:2x3":  {0: {2, 3, 4}, 1: {2, 3, 4}, 2: {0, 1}, 4: {0, 1}},
		"torus:4x3": {0: {1, 3, 4, 8}, 5: {1, 4, 6, 9}, 11: {3, 7, 8, 10}},
	} {
		g := fixture.Generate(t, spec)
		for n, want := range nodes {
			if got := g.Neighbours(n); !slices.Equal(got, want) {
				t.Errorf("%s: node %d has the neighbours %v, want %v", spec, n, got, want)
			}
		}
	}
}

func TestLeaves(t *testing.T) {
	for spec, want := range map[string][]int{
		"clos:2x3": {2, 3, 4}, "fattree:4": {6, 7, 10, 11, 14, 15, 18, 19}, "torus:3x3": nil,
	} {
		if got := fixture.Generate(t, spec).Leaves; !slices.Equal(got, want) {
			t.Errorf("%s has the leaves %v, want %v", spec, got, want)
		}
	}
}

func TestEverySmallRegularGraphIsSimpleAndConnected(t *testing.T) {
	for n := 3; n <= 20; n++ {
		for d := 2; d < n; d += 1 + n%2 {
			spec := fmt.Sprintf("regular:%d,%d", n, d)
			g := fixture.Generate(t, spec)
			for node := range n {
				if len(g.Neighbours(node)) != d || len(g.Links) != n*d/2 || fixture.Hops(g, 0, node, nil, nil) < 0 {
					t.Fatalf("%s has the links %v", spec, g.Links)
				}
			}
		}
	}
}

func TestRegularGraphsAreRandom(t *testing.T) {
	one, err := topo.Generate("regular:1000,4", 1)
	fixture.Check(t, err)
	other, err := topo.Generate("regular:1000,4", 2)
	fixture.Check(t, err)
	if slices.Equal(one.Pairs(), other.Pairs()) {
		t.Error("two seeds gave one graph")
	}
	// Each hop reaches about three times as many nodes. Unswapped, the farthest is 250 hops away.
	if hops, _ := one.Distances(0); slices.Max(hops) > 10 {
		t.Errorf("a node is %d hops away", slices.Max(hops))
	}
}
