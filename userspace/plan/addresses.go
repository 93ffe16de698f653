package plan

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

// Nodes that have no address get one from these, unless the topology names others: the shared address space of
// RFC 6598, which LANs leave alone, and a unique local prefix.
var (
	poolIPv4 = netip.MustParsePrefix("100.64.0.0/10")
	poolIPv6 = netip.MustParsePrefix("fd73:706e:6e79::/64")
)

// withAddresses returns a copy of g in which every node has both addresses.
func withAddresses(g *topo.Graph) (*topo.Graph, error) {
	addressed := *g
	addressed.Nodes = slices.Clone(g.Nodes)
	taken := addressesIn(g)
	pool4 := cmp.Or(g.Pools.IPv4, poolIPv4)
	pool6 := cmp.Or(g.Pools.IPv6, poolIPv6)
	last4, last6 := pool4.Addr(), pool6.Addr()
	assign := func(addr, last *netip.Addr) {
		for !addr.IsValid() {
			if *last = last.Next(); !taken[*last] {
				*addr = *last
			}
		}
	}
	for n := range addressed.Nodes {
		assign(&addressed.Nodes[n].IPv4, &last4)
		assign(&addressed.Nodes[n].IPv6, &last6)
	}
	for pool, last := range map[netip.Prefix]netip.Addr{pool4: last4, pool6: last6} {
		if !pool.Contains(last) {
			return nil, fmt.Errorf("%s has too few addresses for %d nodes", pool, len(g.Nodes))
		}
	}
	return &addressed, checkPools(&addressed, pool4, pool6)
}

func addressesIn(g *topo.Graph) map[netip.Addr]bool {
	taken := map[netip.Addr]bool{}
	for _, node := range g.Nodes {
		taken[node.IPv4], taken[node.IPv6] = true, true
	}
	return taken
}

// checkPools refuses an assigned address that would shadow part of a LAN.
func checkPools(g *topo.Graph, pool4, pool6 netip.Prefix) error {
	for _, gateway := range g.Nodes {
		for _, prefix := range gateway.Prefixes {
			if prefix.Bits() == 0 || !prefix.Overlaps(pool4) && !prefix.Overlaps(pool6) {
				continue
			}
			for _, node := range g.Nodes {
				if node.Name != gateway.Name && (prefix.Contains(node.IPv4) || prefix.Contains(node.IPv6)) {
					return fmt.Errorf("%q would get an address in %s, which is behind %q; give it its own", node.Name, prefix, gateway.Name)
				}
			}
		}
	}
	return nil
}

// An Entry of the directory gives the labels of the node that a prefix lies behind.
type Entry struct {
	Prefix netip.Prefix
	Labels []wire.Label
}

// Directory lists the destinations that the edge of a node can send to. Those
// in other components are left out, since their positions mean nothing here.
func (p *Plan) Directory(from int) (entries []Entry) {
	for n, node := range p.Graph.Nodes {
		if !p.Connected(from, n) {
			continue
		}
		labels := p.Labels(n)
		for _, prefix := range prefixesOf(node) {
			entries = append(entries, Entry{prefix, labels})
		}
	}
	return entries
}

func prefixesOf(node topo.Node) []netip.Prefix {
	return append([]netip.Prefix{netip.PrefixFrom(node.IPv4, 32), netip.PrefixFrom(node.IPv6, 128)}, node.Prefixes...)
}

// Routes lists the prefixes that the kernel of a node should hand to Spinney.
// The addresses from each pool are covered by a single one.
func (p *Plan) Routes(from int) (routes []netip.Prefix) {
	covers := map[netip.Prefix]netip.Prefix{}
	for n, node := range p.Graph.Nodes {
		for _, prefix := range prefixesOf(node) {
			pool := poolIPv4
			if prefix.Addr().Is6() {
				pool = poolIPv6
			}
			switch {
			case prefix.IsSingleIP() && pool.Contains(prefix.Addr()):
				covers[pool] = widen(covers[pool], prefix)
			case n != from:
				routes = append(routes, prefix)
			}
		}
	}
	for _, pool := range []netip.Prefix{poolIPv4, poolIPv6} {
		if cover, used := covers[pool]; used {
			routes = append(routes, cover)
		}
	}
	return routes
}

// widen shortens cover until it holds the address of host.
func widen(cover, host netip.Prefix) netip.Prefix {
	if !cover.IsValid() {
		return host
	}
	for !cover.Contains(host.Addr()) {
		cover = netip.PrefixFrom(cover.Addr(), cover.Bits()-1).Masked()
	}
	return cover
}
