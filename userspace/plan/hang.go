package plan

import (
	"cmp"
	"slices"

	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/topo"
)

// A trunk is one of the core's trees, while the leaves are hung on it.
type trunk struct {
	graph   *topo.Graph
	tree    embed.Tree // without them
	costs   []float64  // by node: of the way down from the root
	parents []int
}

func newTrunk(g *topo.Graph, parents []int) *trunk {
	t := &trunk{g, embed.FromParents(g, parents), make([]float64, len(parents)), parents}
	for _, n := range t.tree.Downwards() {
		if parents[n] != embed.NoParent {
			t.costs[n] = t.costUnder(parents[n], n)
		}
	}
	return t
}

func (t *trunk) costUnder(parent, child int) float64 {
	port, _ := t.graph.Port(parent, child)
	return t.costs[parent] + t.graph.Step(parent, port)
}

// choices lists a leaf's neighbours by the cost from the root, and then by how few trees have used them.
func (t *trunk) choices(leaf int, uses map[int]int) []int {
	return slices.SortedStableFunc(slices.Values(t.graph.Neighbours(leaf)), func(a, b int) int {
		return cmp.Or(cmp.Compare(t.costUnder(a, leaf), t.costUnder(b, leaf)), cmp.Compare(uses[a], uses[b]))
	})
}

func (t *trunk) leadsThrough(node, to int) bool { return t.tree[node].Holds(t.tree[to].First) }

// hangLeaves gives the plan the core's trees, with the leaves on them. It reports whether the coloured trees
// had two separate paths for every leaf with two neighbours, as those that are freshly grown always do.
func (p *Plan) hangLeaves(core []embed.Tree, numbers []int) (separate bool) {
	g := p.Graph
	var trunks []*trunk
	for _, tree := range core {
		trunks = append(trunks, newTrunk(g, parentsIn(g, tree, numbers)))
	}
	forest := len(trunks)
	if p.recipe.coloured {
		forest -= 2
	}
	separate = true
	for leaf, node := range g.Nodes {
		if !node.Leaf || len(g.Neighbours(leaf)) == 0 {
			continue
		}
		hangInForest(leaf, trunks[:forest])
		if p.recipe.coloured && !hangInColours(leaf, trunks[forest], trunks[forest+1]) {
			separate = false
		}
	}
	p.Embedding = nil
	for _, t := range trunks {
		p.Embedding = append(p.Embedding, embed.FromParents(g, t.parents))
	}
	return separate
}

func hangInForest(leaf int, forest []*trunk) {
	uses := map[int]int{}
	for _, t := range forest {
		parent := t.choices(leaf, uses)[0]
		t.parents[leaf] = parent
		uses[parent]++
	}
}

// hangInColours looks for two parents whose paths to the root are separate. Any two neighbours
// will do, one way round or the other, where the trees come from an st-ordering.
func hangInColours(leaf int, primary, secondary *trunk) (separate bool) {
	firsts := primary.choices(leaf, nil)
	seconds := secondary.choices(leaf, nil)
	for _, first := range firsts {
		for _, second := range seconds {
			if first != second && areSeparate(primary, secondary, first, second) {
				primary.parents[leaf] = first
				secondary.parents[leaf] = second
				return true
			}
		}
	}
	primary.parents[leaf] = firsts[0]
	secondary.parents[leaf] = seconds[0]
	return len(firsts) == 1
}

// areSeparate reports whether the primary path of one node and the secondary path of another share only
// what neither can avoid. Those are the nodes that both colours lead through, for both.
func areSeparate(primary, secondary *trunk, first, second int) bool {
	for n := first; n != embed.NoParent; n = primary.parents[n] {
		unavoidable := secondary.leadsThrough(n, first) && primary.leadsThrough(n, second)
		if secondary.leadsThrough(n, second) && !unavoidable {
			return false
		}
	}
	return true
}
