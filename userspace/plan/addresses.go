package plan

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/userspace/topo"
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
	last4 := pool4.Addr()
	last6 := pool6.Addr()
	assign := func(addr, last *netip.Addr) {
		for !addr.IsValid() {
			*last = last.Next()
			if !taken[*last] {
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
		taken[node.IPv4] = true
		taken[node.IPv6] = true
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
				holdsNode := func(p netip.Prefix) bool { return p.Contains(node.IPv4) || p.Contains(node.IPv6) }
				inside := func(own netip.Prefix) bool { return own.Bits() >= prefix.Bits() && holdsNode(own) }
				if holdsNode(prefix) && !slices.ContainsFunc(node.Prefixes, inside) {
					return fmt.Errorf("%q would get an address in %s, which is behind %q; give it its own",
						node.Name, prefix, gateway.Name)
				}
			}
		}
	}
	return nil
}
