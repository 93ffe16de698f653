package routes

import (
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/fib"
	"github.com/spinney-net/spinney/internal/nic"
)

// routesTo returns the routes that a pool of the nodes' addresses gets. If it lies in one of the host's
// own networks, it takes only those addresses that nodes have, and the host's neighbours do not.
func (k *Keeper) routesTo(pool netip.Prefix, socket *fib.Socket, news news) (prefixes []netip.Prefix) {
	network, robbed := k.own.robbedBy(pool, k.Metric)
	if !robbed {
		return without(pool, k.peersIn(pool, socket, news))
	}
	taken := neighboursOn(k.own.networks[network].ifindex)
	for _, addr := range news.members {
		if pool.Contains(addr) && !taken[addr] {
			prefixes = append(prefixes, single(addr))
		}
	}
	return prefixes
}

// peersIn leaves out a node's own address. What comes from there has come through the network.
func (k *Keeper) peersIn(pool netip.Prefix, socket *fib.Socket, news news) holes {
	found := holes{}
	for _, peer := range news.peers {
		if pool.Contains(peer) && !slices.Contains(news.members, peer) {
			found[single(peer)] = k.hostsOwn(socket, peer)
		}
	}
	return found
}

// neighboursOn returns the addresses that have answered on an interface.
func neighboursOn(ifindex int) map[netip.Addr]bool {
	entries, _ := nic.List(func() ([]netlink.Neigh, error) { // the next Sync tries again
		return netlink.NeighList(ifindex, netlink.FAMILY_ALL)
	})
	found := map[netip.Addr]bool{}
	for _, entry := range entries {
		if addr, ok := netip.AddrFromSlice(entry.IP); ok && len(entry.HardwareAddr) > 0 {
			found[addr.Unmap()] = true
		}
	}
	return found
}
