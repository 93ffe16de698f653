package plan

import (
	"fmt"

	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/topo"
)

// FromParents makes a plan of the default scheme, with no features, from trees that were grown elsewhere.
// Each gives every node's parent, or embed.NoParent. The nodes must have their addresses, and no leaf a child.
func FromParents(g *topo.Graph, epoch uint16, trees [][]int) (*Plan, error) {
	return FromParentsWith(g, epoch, trees, nil)
}

// FromParentsWith is FromParents for a plan with features.
func FromParentsWith(g *topo.Graph, epoch uint16, trees [][]int, features []string) (*Plan, error) {
	options, r, err := Options{Features: featuresOption(features)}.resolve()
	if err != nil {
		return nil, err
	}
	if want := r.labels(options.Trees); len(trees) != want {
		return nil, fmt.Errorf("it has %d trees where its scheme needs %d", len(trees), want)
	}
	if err := checkLeaves(g, options); err != nil {
		return nil, err
	}
	p := &Plan{Scheme: options.Scheme, Trees: options.Trees, Epoch: epoch, Graph: g, recipe: r}
	if err := p.setFeatures(options); err != nil {
		return nil, err
	}
	_, components := g.Components()
	for i, parents := range trees {
		if !spans(g, parents, components) {
			return nil, fmt.Errorf("tree %d does not span the network", i)
		}
		p.Embedding = append(p.Embedding, embed.FromParents(g, parents))
	}
	if err := p.checkChildless(); err != nil {
		return nil, err
	}
	return p.seal()
}

// spans reports whether every node hangs, by links of g, under the one root of its component.
func spans(g *topo.Graph, parents []int, components int) bool {
	if len(parents) != len(g.Nodes) {
		return false
	}
	var reached []int
	for n, parent := range parents {
		if parent == embed.NoParent {
			reached = append(reached, n)
		}
	}
	if len(reached) != components {
		return false
	}
	for i := 0; i < len(reached); i++ {
		for _, child := range g.Neighbours(reached[i]) {
			if parents[child] == reached[i] {
				reached = append(reached, child)
			}
		}
	}
	return len(reached) == len(parents)
}
