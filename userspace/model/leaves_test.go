package model_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

// leafy has costs for every second seed, and a drained node for every third.
func leafy(t *testing.T, seed uint64, most int) *topo.Graph {
	g := fixture.Leafy(t, fixture.Random(t, seed, most), seed, 4)
	if seed%2 == 0 {
		g = fixture.Costly(t, g, seed, 3)
	}
	if seed%3 == 0 {
		g = fixture.Drained(t, g, int(seed)%len(g.Nodes))
	}
	return g
}

func linksOf(g *topo.Graph, node int) []topo.Pair {
	return slices.DeleteFunc(g.Pairs(), func(p topo.Pair) bool { return p[0] != node && p[1] != node })
}

// hasPath is by brute force, through no leaf.
func (net *network) hasPath(from, to int) bool {
	var others []int
	for n, node := range net.Graph.Nodes {
		if node.Leaf && n != to {
			others = append(others, n)
		}
	}
	return fixture.Hops(net.Graph, from, to, net.down, others) >= 0
}

// coreHolds reports whether the failure has parted no two nodes of the core, other than a dead one.
func (net *network) coreHolds(dead int) bool {
	first := map[int]int{} // by root
	for n, node := range net.Graph.Nodes {
		if node.Leaf || n == dead {
			continue
		}
		if other, found := first[net.Root(n)]; !found {
			first[net.Root(n)] = n
		} else if !net.hasPath(other, n) {
			return false
		}
	}
	return true
}

// check sends between all pairs. If the plan is sure to cope with the failure, each packet that has a path
// must arrive. The depth-first search owes that to any that has one from the first node of the core.
func (net *network) check(t *testing.T, isSure bool) {
	t.Helper()
	nodes := net.Graph.Nodes
	for from := range nodes {
		for to := range nodes {
			if !net.Connected(from, to) {
				continue
			}
			j := net.send(from, to)
			for _, n := range j.path {
				if nodes[n].Leaf && n != to {
					t.Fatalf("from %d to %d without %v, a packet entered the leaf %d: %v", from, to, net.down, n, j.path)
				}
			}
			if j.delivered {
				continue
			}
			entry := from
			if nodes[from].Leaf && len(j.path) > 0 {
				entry = j.path[0]
			}
			if isSure && net.hasPath(from, to) || net.Has(bpf.ModeDepthFirst) && net.hasPath(entry, to) {
				t.Fatalf("from %d to %d without %v, a packet was lost: %v\n%+v", from, to, net.down, j.path, net.Graph.Links)
			}
		}
	}
}

func (net *network) checkSingleFailures(t *testing.T) {
	t.Helper()
	net.down = nil
	net.check(t, true)
	for _, link := range net.Graph.Pairs() {
		net.down = []topo.Pair{link}
		net.check(t, net.coreHolds(-1) && (net.Has(bpf.ModeILFR) || net.Has(bpf.ModeLFRBeforeRoot)))
	}
	for dead := range net.Graph.Nodes {
		net.down = linksOf(net.Graph, dead)
		net.check(t, net.coreHolds(dead) && net.Has(bpf.ModeNFR))
	}
}

// The schemes of one rung show that the guarantee does not rest on a search.
func TestLeavesCarryNothingAndSurviveOneFailure(t *testing.T) {
	for _, options := range []plan.Options{
		{},
		{Features: "none"},
		{Features: "lookahead"},
		{Features: "search"},
		{Scheme: plan.LFR},
		{Scheme: plan.ILFR},
		{Scheme: plan.NFR},
		{Scheme: plan.GP},
		{Scheme: plan.Tree},
	} {
		for seed := range uint64(12) {
			networkOf(fixture.Plan(t, leafy(t, seed, 12), options)).checkSingleFailures(t)
		}
	}
}

// On a long ring, the way round a leaf's parent is too long for hubs.
func TestALeafIsReachedRoundALongRing(t *testing.T) {
	g := fixture.Leafy(t, fixture.Generate(t, "ring:150"), 1, 20)
	net := networkOf(fixture.Plan(t, g, plan.Options{Scheme: plan.NFR}))
	for leaf, node := range g.Nodes {
		if !node.Leaf || len(g.Neighbours(leaf)) < 2 {
			continue
		}
		dead := net.Embedding[0][leaf].Parent.Node
		net.down = linksOf(g, dead)
		for _, from := range g.Core().Neighbours(dead) {
			if j := net.send(from, leaf); !j.delivered {
				t.Errorf("from %d to %d without %d: %v", from, leaf, dead, j.path)
			}
		}
	}
}

func TestLeavesCarryNothingAfterSeveralFailures(t *testing.T) {
	for seed := range uint64(24) {
		g := leafy(t, seed, 12)
		net := networkOf(fixture.Plan(t, g, plan.Options{Features: []string{"all", "lookahead"}[seed/12]}))
		random := rand.New(rand.NewPCG(seed, 4))
		link := func() topo.Pair { return g.Pairs()[random.IntN(len(g.Pairs()))] }
		node := func() []topo.Pair { return linksOf(g, random.IntN(len(g.Nodes))) }
		for range 2 {
			for _, net.down = range [][]topo.Pair{{link(), link()}, append(node(), link()), append(node(), node()...)} {
				net.poor = nil
				net.check(t, false)
			}
			net.down = some(random, g.Pairs())
			net.poor = net.down
			net.check(t, false)
		}
	}
}

func TestALeafUsesAPoorLinkLast(t *testing.T) {
	g := fixture.Parse(t, "nodes: {a: {leaf: true}, b: , c: }\nlinks: [{a: , b: }, {a: , c: }, {b: , c: }]")
	net := newNetwork(t, g)
	for poor, want := range map[int]int{1: 0, 2: 1} {
		net.down = g.Pairs()[:poor]
		net.poor = net.down
		for _, j := range []journey{net.send(0, 1), net.send(1, 0)} {
			if !j.delivered || j.poor != want {
				t.Errorf("with %d poor links: %+v", poor, j)
			}
		}
	}
}

// The core gains nodes, so that the trees that are kept are no longer those of an st-ordering.
// With the last two seeds, they leave a leaf no two separate paths, and must be grown afresh.
func TestLeavesSurviveOneFailureInKeptTrees(t *testing.T) {
	for _, seed := range []uint64{0, 1, 2, 3, 4, 5, 142, 4358} {
		var p *plan.Plan
		for size := 5; size <= 12; size++ {
			core, err := topo.Generate(fmt.Sprintf("ba:%d,2", size), seed)
			fixture.Check(t, err)
			g := fixture.Leafy(t, core, seed+uint64(size), 5)
			if p == nil {
				p = fixture.Plan(t, g, plan.Options{Scheme: []plan.Scheme{plan.NFR, plan.ILFR}[seed%2]})
			}
			p, err = p.Next(g, plan.Options{})
			fixture.Check(t, err)
		}
		networkOf(p).checkSingleFailures(t)
	}
}
