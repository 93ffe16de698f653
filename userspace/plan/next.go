package plan

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/topo"
)

// Next plans the epoch after p, for a changed network. Nodes are matched by name,
// and keep their addresses. They keep what coordinates they can too, unless the
// options ask for other trees, or either graph is weighted. Options that are not set stay as they were.
func (p *Plan) Next(g *topo.Graph, options Options) (*Plan, error) {
	options.Scheme = cmp.Or(options.Scheme, p.Scheme)
	if options.Scheme == p.Scheme {
		options.Trees = cmp.Or(options.Trees, p.Trees)
	}
	options.Features = cmp.Or(options.Features, p.featuresFor(options.Scheme))
	old := p
	// A tree that is kept would not follow a change of costs.
	if options.Regrows() || p.Graph.Weighted() || g.Weighted() {
		old = nil
	}
	next, err := draft(p.withOldAddresses(g), options, old)
	if err != nil {
		return nil, err
	}
	next.Epoch = p.Epoch + 1
	return next.seal()
}

// Follows reports whether p is of a later epoch than other. Epochs wrap round.
func (p *Plan) Follows(other *Plan) bool { return int16(p.Epoch-other.Epoch) > 0 }

func (p *Plan) withOldAddresses(g *topo.Graph) *topo.Graph {
	kept := *g
	given := addressesIn(g)
	kept.Nodes = slices.Clone(g.Nodes)
	for n := range kept.Nodes {
		node := &kept.Nodes[n]
		was, existed := p.Graph.Lookup(node.Name)
		if !existed {
			continue
		}
		if old := p.Graph.Nodes[was].IPv4; !node.IPv4.IsValid() && !given[old] && allows(g.Pools.IPv4, old) {
			node.IPv4 = old
		}
		if old := p.Graph.Nodes[was].IPv6; !node.IPv6.IsValid() && !given[old] && allows(g.Pools.IPv6, old) {
			node.IPv6 = old
		}
	}
	return &kept
}

// allows moves a node out of its old pool, if the topology names one.
func allows(pool netip.Prefix, addr netip.Addr) bool { return !pool.IsValid() || pool.Contains(addr) }

// earlier returns one of the plan's trees by the node numbers of a later graph.
func (p *Plan) earlier(tree int, later *topo.Graph) embed.Earlier {
	coordinates := make(embed.Earlier, len(later.Nodes))
	for n, node := range later.Nodes {
		if was, existed := p.Graph.Lookup(node.Name); existed {
			coordinates[n] = &p.Embedding[tree][was]
		}
	}
	return coordinates
}

func (p *Plan) keepCoordinates(old *Plan) {
	earlier := func(tree int) embed.Earlier { return old.earlier(tree, p.Graph) }
	trees := p.Trees // layers are made afresh
	if p.recipe.coloured {
		trees = len(p.Embedding) - 2
		p.Embedding[trees], p.Embedding[trees+1] = embed.RejoinColoured(p.Graph, earlier(trees),
			earlier(trees+1), p.Embedding[trees])
	}
	for tree := range trees {
		p.Embedding[tree] = earlier(tree).Rejoin(p.Graph, p.Embedding[tree])
	}
}
