// Package plan turns a topology into coordinates and addresses for a whole
// network, stores them in a file, and derives each node's table from them.
package plan

import (
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/protect"
	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

// ErrHyperbolic is the answer to a hyperbolic plan wherever the kernel would have to run it.
var ErrHyperbolic = errors.New("hyperbolic coordinates need more precision than a header or XDP has, so only trace, eval and draw take them, in the model")

// A Plan is all that the nodes of a network must agree on. It does not change
// once made, and is safe for concurrent use.
type Plan struct {
	Scheme   Scheme
	Trees    int    // that greedy routing uses
	Epoch    uint16 // tells this plan's packets from those of the one before and after
	HopLimit uint16
	Graph    *topo.Graph // with an IPv4 and an IPv6 address on every node
	// Embedding has a tree for each label of a header: first those of greedy
	// routing, and last the primary and the secondary, or the layers, if the scheme has them.
	Embedding []embed.Tree
	Disk      *embed.Disk // if the plan is hyperbolic

	recipe     recipe
	core       *topo.Graph // the graph without the links of its leaves
	features   []string
	looksAhead bool
	marks      []int                     // by node: its first bit in a trail; nil unless the last rung is depth-first
	searchHops int                       // the most that such a search needs
	profiles   []atomic.Pointer[profile] // by node, then greedy tree: those that are kept
	component  []int
	linksAt    [][]int           // by node
	lengths    []int             // by link; nil unless the graph is weighted
	between    map[topo.Pair]int // the least of those
	bridges    func() map[topo.Pair]bool
	planner    func() *protect.Planner
	blocks     func() *embed.Blocks
	digest     func() uint64
}

// New plans a network. The same graph and options give the same plan.
func New(g *topo.Graph, options Options) (*Plan, error) {
	p, err := draft(g, options, nil)
	if err != nil {
		return nil, err
	}
	return p.seal()
}

// draft gives the nodes their addresses and coordinates. It keeps what coordinates it can of
// an old plan, if there is one with the same kinds of trees.
func draft(g *topo.Graph, options Options, old *Plan) (*Plan, error) {
	options, r, err := options.resolve()
	if err != nil {
		return nil, err
	}
	if g.Weighted() && (options.Growth != "" || options.Hyperbolic) {
		return nil, errors.New("the growth protocol and the hyperbolic embedding count hops, so they take no costs and no drained nodes")
	}
	if err := checkLeaves(g, options); err != nil {
		return nil, err
	}
	var roots []int
	if options.Root != "" {
		root, err := g.Find(options.Root)
		if err != nil {
			return nil, err
		}
		if g.Nodes[root].Drained {
			return nil, fmt.Errorf("%q is drained, so it cannot be a root", options.Root)
		}
		if g.Nodes[root].Leaf {
			return nil, fmt.Errorf("%q is a leaf, so it cannot be a root", options.Root)
		}
		roots = append(roots, root)
	}
	if g, err = withAddresses(g); err != nil {
		return nil, err
	}
	p := &Plan{Scheme: options.Scheme, Trees: options.Trees, Epoch: 1, Graph: g, recipe: r}
	if err := p.setFeatures(options); err != nil {
		return nil, err
	}
	if old != nil && (old.Scheme != p.Scheme || old.Trees != p.Trees) {
		old = nil
	}
	if hasLeaves(g) && len(g.Links) > 0 {
		return p, p.growWithLeaves(options, roots, old)
	}
	if err := p.grow(options, roots); err != nil {
		return nil, err
	}
	if old != nil {
		p.keepCoordinates(old)
	}
	return p, nil
}

// seal sizes the lengths and the hop limit for the coordinates as they now stand.
func (p *Plan) seal() (*Plan, error) {
	if p.Graph.Weighted() {
		p.measure()
	}
	p.HopLimit = uint16(min(p.longestRoute(), math.MaxUint16))
	return p, p.finish()
}

// finish checks that the plan fits the tables, and prepares what is derived from it.
func (p *Plan) finish() error {
	g := p.Graph
	p.core = g.Core()
	p.component, _ = g.Components()
	p.linksAt = make([][]int, len(g.Nodes))
	for i, l := range g.Links {
		p.linksAt[l.A] = append(p.linksAt[l.A], i)
		p.linksAt[l.B] = append(p.linksAt[l.B], i)
	}
	p.planner = sync.OnceValue(func() *protect.Planner { return protect.NewPlanner(g, p.Embedding) })
	p.blocks = sync.OnceValue(func() *embed.Blocks { return embed.NewBlocks(g, p.Embedding[0].Roots()) })
	p.bridges = sync.OnceValue(p.findBridges)
	if p.looksAhead = p.has(lookahead); p.looksAhead {
		p.profiles = make([]atomic.Pointer[profile], len(g.Nodes)*p.Trees)
	}
	p.digest = sync.OnceValue(p.hashFile)
	return p.checkSizes()
}

// Has reports whether the plan's packets can be in a mode.
func (p *Plan) Has(mode bpf.Mode) bool {
	switch mode {
	case bpf.ModeDepthFirst:
		return p.marks != nil
	case bpf.ModeGravity, bpf.ModePressure:
		return p.marks == nil && p.recipe.has(mode)
	default:
		return p.recipe.has(mode)
	}
}

// findBridges returns the pairs of neighbours that nothing else joins.
func (p *Plan) findBridges() map[topo.Pair]bool {
	bridges := map[topo.Pair]bool{}
	for _, block := range p.Graph.Blocks(p.Embedding[0].Roots()) {
		if len(block) == 2 {
			bridges[topo.PairOf(block[0], block[1])] = true
		}
	}
	return bridges
}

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
