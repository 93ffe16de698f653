package topo_test

import (
	"errors"
	"reflect"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/topo"
)

func TestWeakPointsMatchBruteForce(t *testing.T) {
	for seed := range uint64(200) {
		g := fixture.Random(t, seed, 25)
		_, whole := g.Components()
		componentsWithout := func(gone func(topo.Pair) bool) int {
			_, count := fixture.Graph(t, len(g.Nodes), slices.DeleteFunc(g.Pairs(), gone)...).Components()
			return count
		}
		var wantBridges []topo.Pair
		for _, pair := range g.Pairs() {
			if componentsWithout(func(p topo.Pair) bool { return p == pair }) > whole {
				wantBridges = append(wantBridges, pair)
			}
		}
		var wantCuts []int
		for n := range g.Nodes {
			if componentsWithout(func(p topo.Pair) bool { return p[0] == n || p[1] == n }) > whole+1 {
				wantCuts = append(wantCuts, n)
			}
		}
		if bridges, cuts := g.WeakPoints(); !slices.Equal(bridges, wantBridges) || !slices.Equal(cuts, wantCuts) {
			t.Fatalf("seed %d: got %v and %v, want %v and %v", seed, bridges, cuts, wantBridges, wantCuts)
		}
	}
}

func TestGenerators(t *testing.T) {
	for spec, want := range map[string][2]int{
		"abilene": {11, 14}, "line:1": {1, 0}, "line:5": {5, 4}, "ring:5": {5, 5}, "star:5": {5, 4},
		"grid:3x4": {12, 17}, "fattree:4": {20, 32}, "ba:500,3": {500, 1491},
		"clos:3x5": {8, 15}, "clos:1x1": {2, 1}, "torus:3x4": {12, 24}, "regular:64,5": {64, 160},
		"waxman:32,64": {32, 64}, "waxman:10,9": {10, 9}, "waxman:10,45": {10, 45}, "waxman:10,40": {10, 40},
	} {
		g := fixture.Generate(t, spec)
		_, components := g.Components()
		if got := [2]int{len(g.Nodes), len(g.Pairs())}; got != want || components != 1 || len(g.Links) != want[1] {
			t.Errorf("%s: %v nodes and links in %d components, want %v in one", spec, got, components, want)
		}
		if !reflect.DeepEqual(g, fixture.Generate(t, spec)) {
			t.Errorf("%s differs from one call to the next", spec)
		}
	}
	for _, spec := range []string{
		"ring:2", "ring:", "grid:3", "ba:3,3", "ba:5,0", "fattree:3", "waxman:5,11", "line:-1", "grid:99999x99999",
		"clos:0x4", "clos:4x0", "clos:4", "clos:3000x3000", "torus:2x5", "torus:5x2", "torus:2000x2000",
		"regular:5,3", "regular:4,4", "regular:6,1", "regular:1000000,12",
	} {
		if _, err := topo.Generate(spec, 1); err == nil || errors.Is(err, topo.ErrNotGenerator) {
			t.Errorf("%s: got %v, want a refusal", spec, err)
		}
	}
}

func TestALeafIsNoWayRoundAWeakPoint(t *testing.T) {
	g := fixture.Generate(t, "ring:4")
	g.Nodes[3].Leaf = true
	if bridges, cutNodes := g.WeakPoints(); len(bridges) != 2 || !slices.Equal(cutNodes, []int{1}) {
		t.Errorf("it finds %v and %v", bridges, cutNodes)
	}
}
