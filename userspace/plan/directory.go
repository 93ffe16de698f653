package plan

import (
	"cmp"
	"math"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/lots"
	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

// An Entry of the directory gives the labels of the node that a prefix lies behind.
type Entry struct {
	Prefix netip.Prefix
	Labels []wire.Label
	Seed   uint32 // if several nodes have the prefix: what this one draws its lots with
}

// Directory lists the destinations that the edge of a node can send to. Those in other
// components are left out, since their positions mean nothing here. A prefix that several
// equally near nodes have gets an entry for each.
func (p *Plan) Directory(from int) (entries []Entry) {
	nearest := p.nearestGateways(from)
	for n, node := range p.Graph.Nodes {
		if !p.Connected(from, n) {
			continue
		}
		labels := p.Labels(n)
		for _, address := range addressesOf(node) {
			entries = append(entries, Entry{Prefix: address, Labels: labels})
		}
		for _, prefix := range node.Prefixes {
			if slices.Contains(nearest[prefix], n) {
				entries = append(entries, Entry{prefix, labels, lots.Seed(node.Name)})
			}
		}
	}
	return entries
}

func (p *Plan) nearestGateways(from int) map[netip.Prefix][]int {
	distances := p.Distances(from)
	nearest := map[netip.Prefix][]int{}
	for n, node := range p.Graph.Nodes {
		for _, prefix := range node.Prefixes {
			switch others := nearest[prefix]; {
			case others == nil || distances[n] < distances[others[0]]:
				nearest[prefix] = []int{n}
			case distances[n] == distances[others[0]]:
				nearest[prefix] = append(others, n)
			}
		}
	}
	for prefix, gateways := range nearest {
		slices.SortFunc(gateways, func(a, b int) int { return cmp.Compare(p.Graph.Nodes[a].Name, p.Graph.Nodes[b].Name) })
		nearest[prefix] = gateways[:min(len(gateways), len(bpf.Choice{}.Gateways))]
	}
	return nearest
}

// Distances returns how far each node is as a gateway: the cost of the best path to it, whatever
// the trees. One that is drained comes after all others, and one that no path leads to is infinitely far.
func (p *Plan) Distances(from int) []float64 {
	distances, order := p.Graph.Cheapest(from)
	farthest := distances[order[len(order)-1]]
	for n, node := range p.Graph.Nodes {
		if node.Drained && n != from && !math.IsInf(distances[n], 1) {
			distances[n] += farthest
		}
	}
	return distances
}

// sharesPrefixes reports whether any prefix lies behind two nodes.
func (p *Plan) sharesPrefixes() bool {
	behind := map[netip.Prefix]int{}
	for n, node := range p.Graph.Nodes {
		for _, prefix := range node.Prefixes {
			if other, known := behind[prefix]; known && other != n {
				return true
			}
			behind[prefix] = n
		}
	}
	return false
}

func addressesOf(node topo.Node) []netip.Prefix {
	return []netip.Prefix{netip.PrefixFrom(node.IPv4, 32), netip.PrefixFrom(node.IPv6, 128)}
}

// Routes lists the prefixes that the kernel of a node should hand to Spinney: the networks
// behind others and not behind itself, and then NodeRoutes.
func (p *Plan) Routes(from int) (routes []netip.Prefix) {
	listed := map[netip.Prefix]bool{}
	for _, prefix := range p.Graph.Nodes[from].Prefixes {
		listed[prefix] = true
	}
	for _, node := range p.Graph.Nodes {
		for _, prefix := range node.Prefixes {
			if !listed[prefix] {
				routes = append(routes, prefix)
			}
			listed[prefix] = true
		}
	}
	return append(routes, p.NodeRoutes(from)...)
}

// NodeRoutes lists the routes to the other nodes' own addresses. Those from each of the usual
// pools are covered by a single one.
func (p *Plan) NodeRoutes(from int) (routes []netip.Prefix) {
	covers := map[netip.Prefix]netip.Prefix{}
	for n, node := range p.Graph.Nodes {
		for _, address := range addressesOf(node) {
			pool := poolIPv4
			if address.Addr().Is6() {
				pool = poolIPv6
			}
			switch {
			case pool.Contains(address.Addr()):
				covers[pool] = widen(covers[pool], address)
			case n != from:
				routes = append(routes, address)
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
