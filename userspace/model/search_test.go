package model_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/model"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A network has links that are down, and some of those are poor.
type network struct {
	*plan.Plan
	tables     []*plan.Table
	down, poor []topo.Pair
}

func newNetwork(t *testing.T, g *topo.Graph) *network {
	return networkOf(fixture.Plan(t, g, plan.Options{}))
}

func networkOf(p *plan.Plan) *network {
	net := &network{Plan: p}
	for node := range p.Graph.Nodes {
		net.tables = append(net.tables, net.Table(node))
	}
	return net
}

type journey struct {
	delivered      bool
	poor, searched int   // hops
	path           []int // after the source
}

func (net *network) send(from, to int) (j journey) {
	h := wire.Header{HopLimit: net.HopLimit, Flow: uint16(from + to), Labels: net.Labels(to)}
	for at := from; ; {
		link := func(port int) topo.Pair { return topo.PairOf(at, net.Graph.Neighbours(at)[port]) }
		node := model.Node{
			Table: net.tables[at],
			Live:  func(port int) bool { return !slices.Contains(net.down, link(port)) },
			Poor:  func(port int) bool { return slices.Contains(net.poor, link(port)) },
		}
		d := node.Forward(&h)
		if d.Fate != bpf.FateSent {
			j.delivered = d.Fate == bpf.FateDelivered && at == to
			return j
		}
		if !node.Live(d.Port) {
			j.poor++
		}
		if h.Mode == bpf.ModeDepthFirst {
			j.searched++
		}
		at = net.Graph.Neighbours(at)[d.Port]
		j.path = append(j.path, at)
	}
}

func some(random *rand.Rand, links []topo.Pair) []topo.Pair {
	share := random.Float64() * 0.7
	return slices.DeleteFunc(slices.Clone(links), func(topo.Pair) bool { return random.Float64() > share })
}

// A dead node is one whose links are all down.
func TestAnyFailuresThatLeaveAPathAreSurvived(t *testing.T) {
	searches := 0
	for seed := range uint64(1000) {
		g := fixture.Random(t, seed, 64)
		if seed%4 == 0 {
			g = fixture.Costly(t, g, seed, 3)
		}
		net := newNetwork(t, g)
		random := rand.New(rand.NewPCG(seed, 2))
		for range 12 {
			net.down = some(random, g.Pairs())
			from := random.IntN(len(g.Nodes))
			to := random.IntN(len(g.Nodes))
			if !net.Connected(from, to) {
				continue
			}
			j := net.send(from, to)
			if j.delivered != (fixture.Hops(g, from, to, net.down, nil) >= 0) || j.searched > 2*(len(g.Nodes)-1) {
				t.Fatalf("seed %d, from %d to %d without %v: %+v", seed, from, to, net.down, j)
			}
			if j.delivered && j.searched > 0 {
				searches++
			}
		}
	}
	if searches < 200 {
		t.Errorf("only %d packets needed the search", searches)
	}
}

func TestAPoorLinkIsTakenOnlyWhereNoCleanPathIsLeft(t *testing.T) {
	for seed := range uint64(300) {
		g := fixture.Random(t, seed, 40)
		net := newNetwork(t, g)
		random := rand.New(rand.NewPCG(seed, 3))
		for range 12 {
			net.down = some(random, g.Pairs())
			net.poor = net.down
			from := random.IntN(len(g.Nodes))
			to := random.IntN(len(g.Nodes))
			if !net.Connected(from, to) {
				continue
			}
			if j := net.send(from, to); !j.delivered || (j.poor == 0) != (fixture.Hops(g, from, to, net.down, nil) >= 0) {
				t.Fatalf("seed %d, from %d to %d with %v poor: %+v", seed, from, to, net.poor, j)
			}
		}
	}
}

func TestAPoorBridgeIsCrossedWithNoTour(t *testing.T) {
	ring := fixture.Generate(t, "ring:40")
	net := newNetwork(t, fixture.Graph(t, 41, append(ring.Pairs(), topo.Pair{0, 40})...))
	net.down = []topo.Pair{{0, 40}}
	net.poor = net.down
	if j := net.send(1, 40); !j.delivered || j.searched > 2 {
		t.Errorf("%+v", j)
	}
}

// Such a network has gravity-pressure, which can promise less.
func TestALargeNetworkTriesCleanLinksFirst(t *testing.T) {
	g := fixture.Generate(t, "torus:18x18")
	net := newNetwork(t, g)
	for _, poor := range []int{2, 3, 4} {
		net.down = nil
		for _, neighbour := range g.Neighbours(100)[:poor] {
			net.down = append(net.down, topo.PairOf(100, neighbour))
		}
		net.poor = net.down
		for _, other := range g.Neighbours(100) {
			if j := net.send(100, other); !j.delivered || (j.poor == 0) != (poor < 4) {
				t.Errorf("with %d poor links, to %d: %+v", poor, other, j)
			}
			if j := net.send(other, 100); !j.delivered {
				t.Errorf("with %d poor links, from %d: %+v", poor, other, j)
			}
		}
	}
}

func TestALongDetourLeavesTheSearchItsHops(t *testing.T) {
	net := newNetwork(t, fixture.Generate(t, "ring:10"))
	node := model.Node{Table: net.tables[3], Live: func(int) bool { return true }}
	for left, want := range map[uint16]bpf.Mode{61: bpf.ModeNFR, 60: bpf.ModeDepthFirst} {
		h := wire.Header{Mode: bpf.ModeNFR, HopLimit: left, Labels: net.Labels(6)}
		if d := node.Forward(&h); d.Fate != bpf.FateSent || h.Mode != want {
			t.Errorf("with %d hops left: %+v in the mode %v", left, d, h.Mode)
		}
	}
}
