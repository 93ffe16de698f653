package plan

import (
	"fmt"

	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/internal/research/growth"
	"github.com/spinney-net/spinney/userspace/protect"
	"github.com/spinney-net/spinney/userspace/topo"
)

// grow gives the plan every tree that its scheme needs.
func (p *Plan) grow(options Options, roots []int) (err error) {
	g := p.Graph
	switch {
	case options.Growth != "":
		p.Embedding = growth.Grow(g, p.Trees, rules[options.Growth], options.Seed, roots...)
	case p.has(lookahead) && isFabric(g):
		p.Embedding = embed.EvenForest(g, p.Trees, roots...)
	default:
		p.Embedding = embed.Forest(g, p.Trees, roots...)
	}
	first := p.Embedding[0]
	switch {
	case options.Hyperbolic:
		p.Disk, err = embed.NewDisk(first)
	case p.recipe.coloured:
		if options.Growth == RM { // whose trees are not breadth-first
			first = embed.Forest(g, 1, first.Roots()...)[0]
		}
		primary, secondary := embed.Coloured(g, first)
		p.Embedding = append(p.Embedding[:p.recipe.labels(p.Trees)-2], primary, secondary)
	case p.recipe.layered:
		layers, err := protect.NewLayers(g, first.Roots(), options.Layers, maxLayers)
		if err != nil {
			return fmt.Errorf("%w, which is all that a header holds; use the scheme %s", err, Auto)
		}
		if options.Layers != 0 && layers.Count > options.Layers {
			return fmt.Errorf("this network needs %d routing layers, not %d", layers.Count, options.Layers)
		}
		p.Embedding = append(p.Embedding, layers.Trees()...)
	}
	return err
}

// isFabric reports whether most nodes have the same number of neighbours, and more than a chain needs.
func isFabric(g *topo.Graph) bool {
	const least = 4
	nodes := map[int]int{} // by degree
	for n := range g.Nodes {
		degree := len(g.Neighbours(n))
		nodes[degree]++
		if degree >= least && 2*nodes[degree] > len(g.Nodes) {
			return true
		}
	}
	return false
}

// Layers returns the routing layers of an RRL plan as subgraphs, of which the plan
// itself holds only spanning trees.
func (p *Plan) Layers() (*protect.Layers, error) {
	if !p.recipe.layered {
		return nil, fmt.Errorf("only the scheme %s has layers", RRL)
	}
	return protect.NewLayers(p.Graph, p.Embedding[0].Roots(), len(p.Embedding)-1, maxLayers)
}

// Root returns the root that recovery leads a node's packets towards, or that of
// the first tree if the scheme has no coloured trees.
func (p *Plan) Root(node int) int {
	if p.recipe.coloured {
		return p.Embedding[len(p.Embedding)-1][node].Root().Node
	}
	return p.Embedding[0][node].Root().Node
}
