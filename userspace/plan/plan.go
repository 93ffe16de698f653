// Package plan turns a topology into coordinates and addresses for a whole
// network, stores them in a file, and derives each node's table from them.
package plan

import (
	"cmp"
	"fmt"
	"math"
	"sync"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/protect"
	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

const defaultTrees = 4

// Options say how to plan. The zero value gives the defaults.
type Options struct {
	Scheme Scheme // Auto by default
	Trees  int    // that greedy routing uses: 4 by default, where the scheme has a forest
	Root   string // of the first tree and the coloured trees; by default the best linked node
	// Renumber makes Next grow every tree afresh. Trees that have been kept
	// through many changes give longer paths.
	Renumber bool
}

// Check reports what is wrong with the options, if anything.
func (o Options) Check() error {
	_, _, err := o.resolve()
	return err
}

func (o Options) resolve() (Options, recipe, error) {
	o.Scheme = cmp.Or(o.Scheme, Auto)
	r, err := o.Scheme.recipe()
	switch {
	case err != nil:
		return o, r, err
	case o.Trees < 0 || o.Trees > bpf.MaxTrees:
		return o, r, fmt.Errorf("%d trees do not fit the header; choose from 1 to %d", o.Trees, bpf.MaxTrees)
	case r.forest:
		o.Trees = cmp.Or(o.Trees, defaultTrees)
	case o.Trees > 1:
		return o, r, fmt.Errorf("the scheme %s routes on one tree, not %d; auto, gfr and gp take more", o.Scheme, o.Trees)
	default:
		o.Trees = 1
	}
	return o, r, nil
}

// A Plan is all that the nodes of a network must agree on. It does not change
// once made, and is safe for concurrent use.
type Plan struct {
	Scheme   Scheme
	Trees    int    // that greedy routing uses
	Epoch    uint16 // tells this plan's packets from those of the one before and after
	HopLimit uint16
	Graph    *topo.Graph // with an IPv4 and an IPv6 address on every node
	// Embedding has a tree for each label of a header: first those of greedy
	// routing, and last the primary and the secondary if the scheme needs them.
	Embedding []embed.Tree

	recipe    recipe
	component []int
	linksAt   [][]int // by node
	planner   func() *protect.Planner
}

// New plans a network. The same graph and options give the same plan.
func New(g *topo.Graph, options Options) (*Plan, error) {
	p, err := draft(g, options)
	if err != nil {
		return nil, err
	}
	return p.seal()
}

// draft gives the nodes their addresses and coordinates.
func draft(g *topo.Graph, options Options) (*Plan, error) {
	options, r, err := options.resolve()
	if err != nil {
		return nil, err
	}
	var roots []int
	if options.Root != "" {
		root, err := g.Find(options.Root)
		if err != nil {
			return nil, err
		}
		roots = append(roots, root)
	}
	if g, err = withAddresses(g); err != nil {
		return nil, err
	}
	p := &Plan{Scheme: options.Scheme, Trees: options.Trees, Epoch: 1, Graph: g, recipe: r}
	p.Embedding = embed.Forest(g, options.Trees, roots...)
	if r.coloured {
		primary, secondary := embed.Coloured(g, p.Embedding[0])
		p.Embedding = append(p.Embedding[:r.labels(options.Trees)-2], primary, secondary)
	}
	return p, nil
}

// seal sizes the hop limit for the coordinates as they now stand.
func (p *Plan) seal() (*Plan, error) {
	p.HopLimit = uint16(min(p.longestRoute(), math.MaxUint16))
	return p, p.finish()
}

// finish checks that the plan fits the tables, and prepares what is derived from it.
func (p *Plan) finish() error {
	g := p.Graph
	p.component, _ = g.Components()
	p.linksAt = make([][]int, len(g.Nodes))
	for i, l := range g.Links {
		p.linksAt[l.A], p.linksAt[l.B] = append(p.linksAt[l.A], i), append(p.linksAt[l.B], i)
	}
	p.planner = sync.OnceValue(func() *protect.Planner { return protect.NewPlanner(g, p.Embedding) })
	return p.checkSizes()
}

// Has reports whether the plan's packets can be in a mode.
func (p *Plan) Has(mode bpf.Mode) bool { return p.recipe.has(mode) }

// Connected reports whether two nodes lie in one component.
func (p *Plan) Connected(a, b int) bool { return p.component[a] == p.component[b] }

// Labels returns what a header says of a destination.
func (p *Plan) Labels(node int) []wire.Label {
	labels := make([]wire.Label, len(p.Embedding))
	for i, tree := range p.Embedding {
		labels[i] = tree[node].Label()
	}
	return labels
}
