package geocast_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/topo"
)

// figure numbers the routers as the paper does. The figures' links follow from its text.
func figure(t *testing.T, links ...topo.Pair) *geocast.Network {
	return geocast.Settle(fixture.Graph(t, 8, links...), 1, 0, 1, 2, 3, 4, 5, 6, 7)
}

func heard(net *geocast.Network, at, from, origin int) string {
	port, _ := net.Graph.Port(at, from)
	return fmt.Sprint(net.Tables[at].Links[port].Routes[geocast.ID(origin)].Path)
}

// Section 3.5.2. Router 5 compares 2-3-5-4-6 with 2-1-4-6, and does not forward.
func TestFigure7(t *testing.T) {
	net := figure(t, []topo.Pair{{2, 1}, {1, 4}, {4, 6}, {2, 3}, {3, 5}, {5, 4}, {5, 7}, {7, 6}}...)
	if got := heard(net, 5, 4, 2) + heard(net, 5, 4, 6) + heard(net, 5, 3, 2) + heard(net, 5, 3, 6); got != "[2 1 4][6 4][2 3][6 4 1 2 3]" {
		t.Errorf("router 5 has heard %s", got)
	}
	if got := fmt.Sprint(net.Send(geocast.PathBased, 2, []int{5, 6}).Links); got != "[[2 1] [2 3] [1 4] [3 5] [4 6]]" {
		t.Error(got)
	}
}

// Section 3.5.3. 2-5-4-6 is as short as 2-1-4-6, which has the lower ID where they part.
func TestFigure9(t *testing.T) {
	net := figure(t, []topo.Pair{{2, 1}, {1, 4}, {4, 6}, {2, 5}, {5, 4}, {5, 7}, {7, 6}}...)
	if got := fmt.Sprint(net.Send(geocast.PathBased, 2, []int{5, 6}).Links); got != "[[2 1] [2 5] [1 4] [4 6]]" {
		t.Error(got)
	}
	if d := net.Send(geocast.DV4, 2, []int{5, 6}); d.Received[6] != 2 {
		t.Errorf("DV4 cannot know that, and yet gave %+v", d)
	}
}

// Sections 3.5.1 and 3.5.3. Router 6 prefers 3 to 5, and so tells 3 of the way through 5.
func TestFigures6And8(t *testing.T) {
	net := figure(t, []topo.Pair{{1, 2}, {2, 3}, {2, 5}, {3, 6}, {5, 6}, {5, 4}}...)
	if got := heard(net, 3, 6, 1) + heard(net, 5, 6, 1) + heard(net, 5, 4, 1); got != "[1 2 5 6][1 2 3 6][1 2 5 4]" {
		t.Error(got)
	}
	if got := fmt.Sprint(net.Send(geocast.PathBased, 6, []int{1, 4}).Links); got != "[[6 3] [6 5] [3 2] [5 4] [2 1]]" {
		t.Error(got)
	}
}

func TestEveryRuleReachesEveryDestination(t *testing.T) {
	for seed := range uint64(200) {
		g := fixture.Random(t, seed, 25)
		random := rand.New(rand.NewPCG(seed, 0))
		net := geocast.Settle(g, 1)
		for source := range g.Nodes {
			destinations := random.Perm(len(g.Nodes))[:random.IntN(len(g.Nodes))]
			for _, rule := range geocast.Rules {
				d := net.Send(rule, source, destinations)
				for _, n := range destinations {
					if (d.Received[n] > 0) != (fixture.Hops(g, source, n, nil, nil) >= 0) {
						t.Fatalf("seed %d, %s: from %d, node %d got %d", seed, rule, source, n, d.Received[n])
					}
				}
				if rule == geocast.PathBased {
					checkShortestPathTree(t, g, source, d)
				}
			}
		}
	}
}

func checkShortestPathTree(t *testing.T, g *topo.Graph, source int, d geocast.Distribution) {
	var reached []int
	for _, link := range d.Links {
		if fixture.Hops(g, source, link[1], nil, nil) != fixture.Hops(g, source, link[0], nil, nil)+1 || slices.Contains(reached, link[1]) {
			t.Fatalf("%v is no shortest-path tree from %d", d.Links, source)
		}
		reached = append(reached, link[1])
	}
}

// A grid has C(20, 10) shortest paths from corner to corner.
func TestCopiesAreCountedAndNotListed(t *testing.T) {
	g := fixture.Generate(t, "grid:11x11")
	everyone := rand.New(rand.NewPCG(1, 0)).Perm(len(g.Nodes))
	if d := geocast.Settle(g, 1).Send(geocast.DV2, 0, everyone); d.Received[120] != 184756 || len(d.Links) > 2*len(g.Links) {
		t.Errorf("%d copies arrived, over %d links", d.Received[120], len(d.Links))
	}
}
