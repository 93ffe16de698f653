package embed_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/topo"
)

// tupleDistance is the papers' definition: both lengths, less twice the common prefix.
func tupleDistance(a, b []int) int {
	common := 0
	for common < min(len(a), len(b)) && a[common] == b[common] {
		common++
	}
	return len(a) + len(b) - 2*common
}

func checkTree(t *testing.T, g *topo.Graph, tree embed.Tree) {
	t.Helper()
	if _, err := tree.Columns().Tree(g); err != nil {
		t.Fatal(err)
	}
	component, _ := g.Components()
	for a := range tree {
		for b := range tree {
			want := tupleDistance(tree[a].Tuple(), tree[b].Tuple())
			if component[a] == component[b] && (tree[a].Distance(tree[b].Label()) != want || want == 0 && a != b) {
				t.Fatalf("%v to %v: the labels give %d, and the tuples %d",
					&tree[a], &tree[b], tree[a].Distance(tree[b].Label()), want)
			}
		}
	}
}

func TestForestIsBreadthFirstAndLabelsMatchTuples(t *testing.T) {
	for seed := range uint64(100) {
		g := fixture.Random(t, seed, 40)
		for _, tree := range embed.Forest(g, 3) {
			checkTree(t, g, tree)
			// Depths that differ by at most one on every link are the shortest distances.
			for _, link := range g.Links {
				a := tree[link.A].Depth
				b := tree[link.B].Depth
				if a > b+1 || b > a+1 {
					t.Fatalf("seed %d: neighbours at depths %d and %d", seed, a, b)
				}
			}
		}
	}
}

func TestLaterTreesTakeUnusedLinks(t *testing.T) {
	g := fixture.Generate(t, "fattree:6")
	used := map[topo.Pair]bool{}
	for _, tree := range embed.Forest(g, 4) {
		for _, c := range tree {
			if c.Parent != nil {
				used[topo.PairOf(c.Node, c.Parent.Node)] = true
			}
		}
	}
	if len(used) < 9*len(g.Links)/10 {
		t.Errorf("four trees use %d of %d links", len(used), len(g.Links))
	}
}

func pathToRoot(tree embed.Tree, n int) (nodes []int, links []topo.Pair) {
	for c := &tree[n]; c.Parent != nil; c = c.Parent {
		nodes = append(nodes, c.Parent.Node)
		links = append(links, topo.PairOf(c.Node, c.Parent.Node))
	}
	return nodes, links
}

// checkColoured finds by brute force whether what two paths share could be avoided.
func checkColoured(t *testing.T, g *topo.Graph, primary, secondary embed.Tree) {
	t.Helper()
	checkTree(t, g, primary)
	checkTree(t, g, secondary)
	for n := range g.Nodes {
		upNodes, upLinks := pathToRoot(primary, n)
		downNodes, downLinks := pathToRoot(secondary, n)
		for i, via := range upNodes {
			root := upNodes[len(upNodes)-1]
			if via != root && slices.Contains(downNodes, via) && fixture.Hops(g, n, root, nil, []int{via}) >= 0 {
				t.Fatalf("both paths of %d pass %d", n, via)
			}
			if slices.Contains(downLinks, upLinks[i]) && fixture.Hops(g, n, root, upLinks[i:i+1], nil) >= 0 {
				t.Fatalf("both paths of %d use %v", n, upLinks[i])
			}
		}
	}
}

func TestColouredTreesShareOnlyWhatTheyMust(t *testing.T) {
	for seed := range uint64(300) {
		g := fixture.Random(t, seed, 30)
		primary, secondary := embed.Coloured(g, embed.Forest(g, 1)[0])
		checkColoured(t, g, primary, secondary)
	}
}

func TestColouredTreesAreShallow(t *testing.T) {
	g := fixture.Generate(t, "ba:20000,3") // where a depth-first search goes thousands deep
	if primary, secondary := embed.Coloured(g, embed.Forest(g, 1)[0]); max(primary.Depth(), secondary.Depth()) > 30 {
		t.Errorf("depths %d and %d", primary.Depth(), secondary.Depth())
	}
}

func earlier(tree embed.Tree, nodes int) embed.Earlier {
	old := make(embed.Earlier, nodes)
	for n := range min(nodes, len(tree)) {
		old[n] = &tree[n]
	}
	return old
}

func TestJoinersRenumberNobody(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	g := fixture.Generate(t, "abilene")
	tree := embed.Forest(g, 1)[0]
	for n := len(g.Nodes); n < 60; n++ {
		g = fixture.Graph(t, n+1, append(g.Pairs(), topo.Pair{random.IntN(n), n})...)
		next := earlier(tree, n+1).Rejoin(g, embed.Forest(g, 1)[0])
		checkTree(t, g, next)
		for old := range tree {
			if next[old].Label() != tree[old].Label() || next[old].String() != tree[old].String() {
				t.Fatalf("node %d moved node %d", n, old)
			}
		}
		tree = next
	}
}

func TestAFullGapRenumbers(t *testing.T) {
	g := fixture.Generate(t, "line:2")
	tree := embed.Forest(g, 1)[0]
	for n := 2; n < 40; n++ { // each takes a quarter of the last one's gap
		g = fixture.Graph(t, n+1, append(g.Pairs(), topo.Pair{n - 1, n})...)
		tree = earlier(tree, n+1).Rejoin(g, embed.Forest(g, 1)[0])
		checkTree(t, g, tree)
	}
}

func TestRejoinAfterAnyChange(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		old := fixture.Random(t, seed, 20)
		tree := embed.Forest(old, 1)[0]
		primary, secondary := embed.Coloured(old, tree)
		nodes := len(old.Nodes) - 1 + random.IntN(4)
		pairs := slices.DeleteFunc(old.Pairs(), func(p topo.Pair) bool { return p[1] >= nodes || random.IntN(15) == 0 })
		for range random.IntN(5) {
			a := random.IntN(nodes)
			b := nodes - 1
			if a != b {
				pairs = append(pairs, topo.Pair{a, b})
			}
		}
		g := fixture.Graph(t, nodes, pairs...)
		fresh := embed.Forest(g, 1)[0]
		checkTree(t, g, earlier(tree, nodes).Rejoin(g, fresh))
		primary, secondary = embed.RejoinColoured(g, earlier(primary, nodes), earlier(secondary, nodes), fresh)
		checkColoured(t, g, primary, secondary)
	}
}
