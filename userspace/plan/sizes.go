package plan

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/protect"
	"github.com/spinney-net/spinney/userspace/wire"
)

const (
	// Headroom is how much XDP can add to the front of a packet. A chain of
	// veths never renews that room.
	Headroom = 216

	defaultLinkMTU = 1500
	minHostMTU     = 1280 // IPv6's
	hopsPerLink    = 32
)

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

// LinkMTU is what every link must carry.
func (p *Plan) LinkMTU() int { return cmp.Or(p.Graph.MTU, defaultLinkMTU) }

// HostMTU is the largest packet that still fits every link with the largest header.
func (p *Plan) HostMTU() int {
	_, most := p.HeaderSize()
	carrier := 0
	for _, l := range p.Graph.Links {
		if l.Ends != nil {
			carrier = max(carrier, wire.CarrierSize(l.Ends[0].UDP.Addr()))
		}
	}
	return p.LinkMTU() - most - carrier
}

func (p *Plan) checkSizes() error {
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
	overhead := p.LinkMTU() - p.HostMTU()
	if overhead > Headroom {
		return fmt.Errorf("the headers would take up to %d bytes, and XDP has room for %d; use fewer trees",
			overhead, Headroom)
	}
	if p.HostMTU() < minHostMTU {
		return fmt.Errorf("an MTU of %d, less %d bytes of headers, leaves under the %d that IPv6 needs; raise it or use fewer trees",
			p.LinkMTU(), overhead, minHostMTU)
	}
	return nil
}

// longestRoute adds up the most hops that each rung takes round one failure.
func (p *Plan) longestRoute() int {
	// The distance falls at every hop, so a leg meets no node twice. In the forest, it
	// starts no higher than in tree 0.
	leg := func(tree embed.Tree) int {
		if p.lengths == nil {
			return 2 * tree.Depth()
		}
		return min(2*tree.Length(), len(tree))
	}
	greedy := leg(p.Embedding[0])
	hops := greedy
	coloured := 0
	if last := len(p.Embedding) - 1; p.recipe.coloured {
		coloured = max(leg(p.Embedding[last-1]), leg(p.Embedding[last]))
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
	if p.Has(bpf.ModeLayer) {
		hops += 1 + leg(slices.MaxFunc(p.Embedding, func(a, b embed.Tree) int { return leg(a) - leg(b) }))
	}
	if hasLeaves(p.Graph) {
		hops += 1 + coloured // out of a leaf by any link, and across the secondary tree to another
	}
	if p.Disk != nil {
		hops += hopsPerLink * len(p.Graph.Links) // its visit table has no bound to go by
	}
	hops += p.searchHops
	if p.Has(bpf.ModePressure) {
		// At least every other hop under pressure adds to a counter.
		hops += 2*greedy + 2*p.rounds()*bpf.MaxVisits*min(len(p.Graph.Nodes), bpf.VisitCounters)
	}
	return max(hops, 1)
}

// rounds is how often gravity-pressure may fill its visit table. One is enough
// unless nodes share counters, when a busy node can hide the only way on.
func (p *Plan) rounds() int {
	switch {
	case len(p.Graph.Nodes) > bpf.VisitCounters:
		return 3
	case p.has(search):
		return 2 // the first may have kept off a poor link that is the only way
	default:
		return 1
	}
}
