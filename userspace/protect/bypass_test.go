package protect_test

import (
	"reflect"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/protect"
	"github.com/spinney-net/spinney/userspace/topo"
)

// treePath walks the tree's own links, by trying each.
func treePath(g *topo.Graph, tree embed.Tree, from, to, previous int) []int {
	if from == to {
		return []int{to}
	}
	for _, next := range g.Neighbours(from) {
		if next != previous && tree[from].Joins(&tree[next]) {
			if rest := treePath(g, tree, next, to, from); rest != nil {
				return append([]int{from}, rest...)
			}
		}
	}
	return nil
}

func TestABypassExistsExactlyWhereAWayRoundDoes(t *testing.T) {
	graphs := []*topo.Graph{fixture.Generate(t, "ring:80"), fixture.Generate(t, "grid:7x7")}
	for seed := range uint64(100) {
		graphs = append(graphs, fixture.Random(t, seed, 25))
	}
	for _, g := range graphs {
		primary, secondary := embed.Coloured(g, embed.Forest(g, 1)[0])
		trees := []embed.Tree{primary, secondary}
		planner := protect.NewPlanner(g, trees)
		for node := range g.Nodes {
			table := planner.Bypasses(node)
			for dst := range g.Nodes {
				path := treePath(g, primary, node, dst, -1)
				if len(path) < 3 {
					continue
				}
				var hubs []bpf.Hub
				for _, bypass := range table {
					if bypass.Destinations.Holds(primary[dst].First) {
						hubs = append(hubs, bypass.Hubs...)
					}
				}
				if !slices.Equal(hubs, planner.Hubs(node, primary[dst].First)) || len(hubs) > bpf.MaxHubs {
					t.Fatalf("%d to %d: the table has %v, and the planner gives %v",
						node, dst, hubs, planner.Hubs(node, primary[dst].First))
				}
				if exists := fixture.Hops(g, node, path[2], nil, path[1:2]) >= 0; exists != (hubs != nil) {
					t.Fatalf("%v: hubs %v", path, hubs)
				}
				if hubs != nil && hubs[0].Position != trees[hubs[0].Tree][path[2]].First {
					t.Fatalf("%v: the last hub is not the node after the failed one", path)
				}
			}
		}
	}
}

func TestProbesFindThePlannersHubs(t *testing.T) {
	graphs := []*topo.Graph{
		fixture.Generate(t, "ring:80"), fixture.Generate(t, "ba:200,2"), fixture.Generate(t, "waxman:100,130"),
	}
	for seed := range uint64(100) {
		graphs = append(graphs, fixture.Random(t, seed, 40))
	}
	mostHubs := 0
	for seed, g := range graphs {
		primary, secondary := embed.Coloured(g, embed.Forest(g, 1)[0])
		planner := protect.NewPlanner(g, []embed.Tree{primary, secondary})
		for node := range g.Nodes {
			found, _ := planner.Discover(node, uint64(seed))
			if want := planner.Bypasses(node); !reflect.DeepEqual(found, want) {
				t.Fatalf("at %d the probes found %v, and the planner %v", node, found, want)
			}
			for _, bypass := range found {
				mostHubs = max(mostHubs, len(bypass.Hubs))
			}
		}
	}
	if mostHubs < 3 {
		t.Error("no hub had to hand over to another")
	}
}
