package node

import (
	"net/netip"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/nic"
)

// refreshNeighbours has the kernel check those that are in use and whose entries are stale. It would when it
// next sent to one, but it does not see the programs do so, and would never find that a host has another address.
func refreshNeighbours(ifindex int, used map[netip.Addr]bool) {
	if len(used) == 0 {
		return
	}
	entries, _ := nic.List(func() ([]netlink.Neigh, error) { return netlink.NeighList(ifindex, netlink.FAMILY_ALL) })
	for _, entry := range entries {
		addr, _ := netip.AddrFromSlice(entry.IP)
		if entry.State == netlink.NUD_STALE && used[addr.Unmap()] {
			use := netlink.Neigh{LinkIndex: ifindex, Family: entry.Family, IP: entry.IP, Flags: netlink.NTF_USE}
			_ = netlink.NeighSet(&use) // the next packet brings another try
		}
	}
}
