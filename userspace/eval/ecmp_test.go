package eval

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/topo"
)

func ecmpOf(t *testing.T, g *topo.Graph, failure Failure, pairs []pair) ecmp {
	t.Helper()
	left, err := survivors(g, failure)
	fixture.Check(t, err)
	e, err := newECMP(t.Context(), left, pairs)
	fixture.Check(t, err)
	return e
}

func everyPair(g *topo.Graph, failure Failure) []pair {
	return pairsAmong(endPoints(g, failure), math.MaxInt, rand.New(rand.NewPCG(1, 0)))
}

func TestECMPByHand(t *testing.T) {
	for _, c := range []struct {
		spec    string
		failure Failure
		want    float64
	}{
		{"line:5", Failure{}, 2 * 3},
		{"ring:6", Failure{}, 1 + 2 + 3.0/2},               // pairs 1, 2 and 3 hops apart; the last split
		{"clos:4x8", Failure{}, 7.0 / 4},                   // a leaf sends to 7, over 4 links
		{"clos:4x8", Failure{Nodes: []int{0, 4}}, 6.0 / 3}, // a spine and a leaf
		{"fattree:4", Failure{}, 7.0 / 2},
		{"torus:5x5", Failure{}, (4*1 + 8*2 + 8*3 + 4*4) / 4.0}, // a node's hops to all, over its 4 links
	} {
		g := fixture.Generate(t, c.spec)
		if got, _ := ecmpOf(t, g, c.failure, everyPair(g, c.failure)).measure(); math.Abs(got-c.want) > 1e-9 {
			t.Errorf("%s without %v: the busiest link has %g, want %g", c.spec, c.failure, got, c.want)
		}
	}
}

func TestECMPTakesRoundedCostsAsEqualAndAvoidsDrainedNodes(t *testing.T) {
	nodes := []topo.Node{{Name: "a"}, {Name: "b"}, {Name: "c"}, {Name: "d", Drained: true}}
	g, err := topo.New(nodes, []topo.Link{
		{A: 0, B: 1, Cost: 0.1},
		{A: 1, B: 2, Cost: 0.2},
		{A: 0, B: 2, Cost: 0.3},
		{A: 0, B: 3, Cost: 0.1},
		{A: 3, B: 2, Cost: 0.1},
	})
	fixture.Check(t, err)
	if got := ecmpOf(t, g, Failure{}, []pair{{0, 2}}).load[0]; !slices.Equal(got, []float64{0.5, 0.5, 0}) {
		t.Errorf("a sends %v to b, c and d", got)
	}
}

// followEveryPath splits each pair's unit down all its paths, one by one.
func followEveryPath(g *topo.Graph, failed []topo.Pair, pairs []pair) map[pair]float64 {
	loads := map[pair]float64{}
	var follow func(at int, cost func(int) float64, share float64)
	follow = func(at int, cost func(int) float64, share float64) {
		var nearer []int
		for port, next := range g.Neighbours(at) {
			if cost(next)+g.Cost(at, port) == cost(at) && !slices.Contains(failed, topo.PairOf(at, next)) {
				nearer = append(nearer, next)
			}
		}
		for _, next := range nearer {
			loads[pair{at, next}] += share / float64(len(nearer))
			follow(next, cost, share/float64(len(nearer)))
		}
	}
	for _, p := range pairs {
		if cost := fixture.Costs(g, p.dst, failed, nil); !math.IsInf(cost(p.src), 1) {
			follow(p.src, cost, 1)
		}
	}
	return loads
}

func TestECMPAgainstEveryPath(t *testing.T) {
	for seed := range uint64(40) {
		g := fixture.Random(t, seed, 14)
		if seed%2 == 1 {
			g = fixture.Costly(t, g, seed, 0.5)
		}
		failure := Failure{Links: g.Pairs()[:len(g.Pairs())/5]}
		pairs := pairsAmong(endPoints(g, failure), 60, rand.New(rand.NewPCG(seed, 0)))
		want := followEveryPath(g, failure.Links, pairs)
		e := ecmpOf(t, g, failure, pairs)
		for n, ports := range e.load {
			for port, got := range ports {
				if link := (pair{n, e.graph.Neighbours(n)[port]}); math.Abs(got-want[link]) > 1e-9 {
					t.Fatalf("seed %d: %v carries %g, want %g", seed, link, got, want[link])
				}
			}
		}
	}
}
