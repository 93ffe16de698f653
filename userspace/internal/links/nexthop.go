package links

import (
	"fmt"
	"net"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"

	"github.com/spinney-net/spinney/internal/nic"
)

// nextHop returns the MAC address to which the kernel would send a UDP link's
// datagrams, or nil until it has learnt it. The probes make it ask.
func nextHop(ifindex int, spec Spec) (net.HardwareAddr, error) {
	local := spec.Local.Addr()
	remote := spec.Remote.Addr()
	routes, err := netlink.RouteGetWithOptions(remote.AsSlice(), &netlink.RouteGetOptions{OifIndex: ifindex, SrcAddr: local.AsSlice()})
	if err != nil || len(routes) == 0 {
		return nil, fmt.Errorf("the kernel has no route from %s to %s through %s", local, remote, spec.Interface)
	}
	next := net.IP(remote.AsSlice())
	if routes[0].Gw != nil {
		next = routes[0].Gw
	} else if via, ok := routes[0].Via.(*netlink.Via); ok {
		next = via.Addr
	}
	neighbours, err := nic.List(func() ([]netlink.Neigh, error) { return netlink.NeighList(ifindex, nl.GetIPFamily(next)) })
	if err != nil {
		return nil, fmt.Errorf("listing the kernel's neighbours: %w", err)
	}
	for _, n := range neighbours {
		if n.IP.Equal(next) && len(n.HardwareAddr) > 0 {
			return n.HardwareAddr, nil
		}
	}
	return nil, nil
}
