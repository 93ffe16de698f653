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
	Options
	Epoch    uint16 // tells this plan's packets from those of the one before and after
	HopLimit uint16
	Graph    *topo.Graph // with an IPv4 and an IPv6 address on every node
	// Embedding has a tree for each label of a header: first those of greedy
	// routing, and last the primary and the secondary if the scheme needs them.
	Embedding []embed.Tree

	recipe    recipe
	component []int
	parallel  map[topo.Pair]int // links beyond the first
	planner   func() *protect.Planner
}

// New plans a network. The same graph and options give the same plan.
func New(g *topo.Graph, options Options) (*Plan, error) {
	options, r, err := options.resolve()
	if err != nil {
		return nil, err
	}
	if g, err = withAddresses(g); err != nil {
		return nil, err
	}
	p := &Plan{Options: options, Epoch: 1, Graph: g, Embedding: embed.Forest(g, options.Trees), recipe: r}
	if r.coloured {
		primary, secondary := embed.Coloured(g, p.Embedding[0])
		p.Embedding = append(p.Embedding[:r.labels(options.Trees)-2], primary, secondary)
	}
	p.HopLimit = uint16(min(p.longestRoute(), math.MaxUint16))
	return p, p.finish()
}

// finish checks that the plan fits the tables, and prepares what is derived from it.
func (p *Plan) finish() error {
	g := p.Graph
	for n, node := range g.Nodes {
		if degree := len(g.Neighbours(n)); degree > bpf.MaxPort {
			return fmt.Errorf("%q has %d neighbours, and a table holds at most %d", node.Name, degree, bpf.MaxPort)
		}
	}
	for _, tree := range p.Embedding {
		if depth := tree.Depth(); depth > bpf.MaxDepth {
			return fmt.Errorf("a spanning tree is %d deep, and a label holds at most %d", depth, bpf.MaxDepth)
		}
	}
	p.component, _ = g.Components()
	p.parallel = countParallel(g)
	p.planner = sync.OnceValue(func() *protect.Planner { return protect.NewPlanner(g, p.Embedding) })
	return nil
}

func countParallel(g *topo.Graph) map[topo.Pair]int {
	ends := make([]int, len(g.Nodes))
	for _, l := range g.Links {
		ends[l.A]++
		ends[l.B]++
	}
	extra := map[topo.Pair]int{}
	for _, l := range g.Links {
		if ends[l.A] > len(g.Neighbours(l.A)) {
			if _, seen := extra[topo.PairOf(l.A, l.B)]; seen {
				extra[topo.PairOf(l.A, l.B)]++
			} else {
				extra[topo.PairOf(l.A, l.B)] = 0
			}
		}
	}
	return extra
}

// longestRoute adds up the most hops that each rung takes round one failure.
func (p *Plan) longestRoute() int {
	// The forest distance falls at every hop, and starts no higher than tree 0's.
	greedy := 2 * p.Embedding[0].Depth()
	hops, coloured := greedy, 0
	if last := len(p.Embedding) - 1; p.recipe.coloured {
		coloured = 2 * max(p.Embedding[last-1].Depth(), p.Embedding[last].Depth())
	}
	if p.Has(bpf.ModeLFRBeforeRoot) {
		hops += coloured
	}
	if p.Has(bpf.ModeILFR) {
		hops += 3 * coloured // to the failure, out of its subtree, and on
	}
	if p.Has(bpf.ModeNFR) {
		hops += coloured + max(coloured, min(protect.MaxBackupHops, len(p.Graph.Nodes)))
	}
	if p.Has(bpf.ModePressure) {
		// At least every other hop under pressure adds to a counter.
		hops += 2*greedy + 2*p.rounds()*bpf.MaxVisits*min(len(p.Graph.Nodes), bpf.VisitCounters)
	}
	return max(hops, 1)
}

// rounds is how often gravity-pressure may fill its visit table. One is enough
// unless nodes share counters, when a busy node can hide the only way on.
func (p *Plan) rounds() int {
	if len(p.Graph.Nodes) > bpf.VisitCounters {
		return 3
	}
	return 1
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

// HeaderSize returns the bytes that the header adds to a packet: normally, and
// at most during recovery.
func (p *Plan) HeaderSize() (normal, most int) {
	normal = wire.FixedSize + len(p.Embedding)*wire.LabelSize
	most = normal
	for _, mode := range p.recipe.recovery {
		most = max(most, normal+wire.MaxStateSize(mode))
	}
	return normal, most
}
