package plan

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/userspace/topo"
)

// A leaf is a node that is handed no packet but those addressed to it. The other nodes are the core.

func hasLeaves(g *topo.Graph) bool {
	return slices.ContainsFunc(g.Nodes, func(n topo.Node) bool { return n.Leaf })
}

// leafOf returns the end of a link that is a leaf, if one is.
func leafOf(g *topo.Graph, l topo.Link) (leaf int, found bool) {
	if g.Nodes[l.A].Leaf {
		return l.A, true
	}
	return l.B, g.Nodes[l.B].Leaf
}

// checkLeaves refuses what could work only if a leaf carried others' packets.
func checkLeaves(g *topo.Graph, options Options) error {
	switch {
	case !hasLeaves(g):
		return nil
	case options.Scheme == RRL:
		return fmt.Errorf("the scheme %s takes no leaves; use %s", RRL, Auto)
	case options.Hyperbolic:
		return errors.New("the hyperbolic embedding takes no leaves")
	}
	for _, l := range g.Links {
		if a, b := g.Nodes[l.A], g.Nodes[l.B]; a.Leaf && b.Leaf {
			return fmt.Errorf("%q and %q are both leaves, so no link may join them", a.Name, b.Name)
		}
	}
	component, _ := g.Core().Components()
	for n, node := range g.Nodes {
		neighbours := g.Neighbours(n)
		for _, other := range neighbours {
			if node.Leaf && component[other] != component[neighbours[0]] {
				return fmt.Errorf("the leaf %q has links to %q and %q, which only leaves connect; a leaf carries nothing between them",
					node.Name, g.Nodes[neighbours[0]].Name, g.Nodes[other].Name)
			}
		}
	}
	return nil
}

// checkChildless is for trees that were grown elsewhere.
func (p *Plan) checkChildless() error {
	nodes := p.Graph.Nodes
	for i, tree := range p.Embedding {
		for n := range tree {
			if parent := tree[n].Parent; parent != nil && nodes[parent.Node].Leaf {
				return fmt.Errorf("in tree %d, %q hangs under the leaf %q", i, nodes[n].Name, nodes[parent.Node].Name)
			}
		}
	}
	return nil
}
