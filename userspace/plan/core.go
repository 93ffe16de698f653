package plan

import (
	"slices"

	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/topo"
)

// growWithLeaves grows the trees as if there were no leaves, so that none can change them, and then
// hangs the leaves on. It keeps what coordinates it can of an old plan, if there is one.
func (p *Plan) growWithLeaves(options Options, roots []int, old *Plan) error {
	g, numbers, err := withoutLeaves(p.Graph)
	if err != nil {
		return err
	}
	var coreRoots []int
	for _, root := range roots {
		coreRoots = append(coreRoots, slices.Index(numbers, root))
	}
	core := &Plan{Trees: p.Trees, Graph: g, recipe: p.recipe, features: p.features}
	if err := core.grow(options, coreRoots); err != nil {
		return err
	}
	p.hangLeaves(core.Embedding, numbers)
	if old == nil {
		return nil
	}
	fresh := p.Embedding
	core.keepCoordinates(old)
	if !p.hangLeaves(core.Embedding, numbers) { // so the coloured trees cannot be kept
		copy(p.Embedding[len(fresh)-2:], fresh[len(fresh)-2:])
	}
	for i, tree := range p.Embedding {
		p.Embedding[i] = old.earlier(i, p.Graph).NumberLike(tree)
	}
	return nil
}

// withoutLeaves returns the core as a graph of its own, and the number that each of its nodes has in g.
// Unlike g.Core, it closes the gaps: the numbers break ties between parents.
func withoutLeaves(g *topo.Graph) (core *topo.Graph, numbers []int, err error) {
	var nodes []topo.Node
	inCore := make([]int, len(g.Nodes))
	for n, node := range g.Nodes {
		if !node.Leaf {
			inCore[n] = len(nodes)
			nodes = append(nodes, node)
			numbers = append(numbers, n)
		}
	}
	var links []topo.Link
	for _, l := range g.Core().Links {
		links = append(links, topo.Link{A: inCore[l.A], B: inCore[l.B], Cost: l.Cost})
	}
	core, err = topo.New(nodes, links)
	return core, numbers, err
}

// parentsIn gives a tree of the core by the numbers of the whole graph, in which no leaf has a parent yet.
func parentsIn(g *topo.Graph, tree embed.Tree, numbers []int) []int {
	parents := slices.Repeat([]int{embed.NoParent}, len(g.Nodes))
	for n := range tree {
		if parent := tree[n].Parent; parent != nil {
			parents[numbers[n]] = numbers[parent.Node]
		}
	}
	return parents
}
