package growth_test

import (
	"slices"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/internal/research/growth"
	"github.com/spinney-net/spinney/userspace/topo"
)

func ownKeys(g *topo.Graph) (keys []growth.Key) {
	for n := range g.Nodes {
		keys = append(keys, growth.Key(n))
	}
	return keys
}

// check follows the nodes' own parents, and does not rely on what is built from them.
func check(t *testing.T, g *topo.Graph, nodes []*growth.Node, k int, shallowest bool) {
	t.Helper()
	for n, node := range nodes {
		var roots []int
		for root := len(nodes) - 1; root >= 0 && len(roots) < k; root-- {
			if fixture.Hops(g, n, root, nil, nil) >= 0 {
				roots = append(roots, root)
			}
		}
		for i, root := range roots {
			var tuple []int
			for at := n; at != root; {
				port, _ := nodes[at].Place(i)
				if port < 0 || len(tuple) > len(nodes) {
					t.Fatalf("%v: %d does not reach the root %d", g.Pairs(), n, root)
				}
				parent := g.Neighbours(at)[port]
				number, _ := g.Port(parent, at)
				tuple = slices.Insert(tuple, 0, number+1)
				at = parent
			}
			if _, own := node.Place(i); !slices.Equal(tuple, own) || shallowest && len(tuple) != fixture.Hops(g, n, root, nil, nil) {
				t.Fatalf("%v: %d has %v under %d, and lies at %v", g.Pairs(), n, own, root, tuple)
			}
		}
	}
}

func TestEveryScheduleEndsWithSpanningTrees(t *testing.T) {
	for _, rule := range []growth.Rule{growth.BFM, growth.BFRM, growth.RM, {Overlap: true}} {
		for seed := range uint64(1000) {
			g := fixture.Random(t, seed, 20)
			k := 1 + int(seed%7)
			nodes := growth.Run(g, ownKeys(g), k, rule, seed, nil)
			check(t, g, nodes, k, rule == growth.BFM || rule == growth.BFRM)
			for _, tree := range growth.ForestOf(g, k, nodes) {
				_, err := tree.Columns().Tree(g)
				fixture.Check(t, err)
			}
		}
	}
}

// In the figure, c takes x as its parent while x hangs from c by way of g and h.
// The paper sees this with a low eta, which lets long coordinates replace short ones.
func TestTheCycleOfFigure3(t *testing.T) {
	const c, g, h, x, y, a = 0, 1, 2, 3, 4, 5
	graph := fixture.Graph(t, 6, []topo.Pair{{a, c}, {c, g}, {g, h}, {h, x}, {x, c}, {a, y}, {y, c}, {y, x}}...)
	formed := 0
	for seed := range uint64(1000) {
		check(t, graph, growth.Run(graph, ownKeys(graph), 6, growth.Rule{Overlap: true}, seed, func(members []growth.Key) {
			if slices.Equal(slices.Sorted(slices.Values(members)), []growth.Key{c, g, h, x}) {
				formed++
			}
		}), 6, false)
	}
	if formed == 0 {
		t.Error("no schedule formed the cycle")
	}
	t.Logf("it formed %d times", formed)
}

func TestRedundancyFallsFromBFMToRM(t *testing.T) {
	g := fixture.Generate(t, "ba:300,3")
	tau := func(rule growth.Rule) float64 { return embed.Tau(g, growth.Grow(g, 10, rule, 1)) }
	rm := tau(growth.RM)
	bfrm := tau(growth.BFRM)
	bfm := tau(growth.BFM)
	if rm >= bfrm || bfrm >= bfm {
		t.Errorf("RM %.3f, BFRM %.3f, BFM %.3f", rm, bfrm, bfm)
	}
}
