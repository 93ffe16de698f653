package links

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"

	"github.com/spinney-net/spinney/internal/nic"
)

// InterfaceWith returns the Ethernet interface that has an address, or "".
func InterfaceWith(own netip.Addr) string {
	addrs, _ := nic.List(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, nl.GetIPFamily(own.AsSlice())) })
	for _, addr := range addrs {
		if !addr.IP.Equal(own.AsSlice()) {
			continue
		}
		if link, err := netlink.LinkByIndex(addr.LinkIndex); err == nil && link.Attrs().EncapType == "ether" {
			return link.Attrs().Name
		}
	}
	return ""
}

// nextHop returns the router to which the kernel would send a UDP link's datagrams, or the
// far end itself. Its MAC address is nil until the kernel has learnt it. The probes make it ask.
func nextHop(ifindex int, spec Spec) (next net.IP, mac net.HardwareAddr, err error) {
	local := spec.Local.Addr()
	remote := spec.Remote.Addr()
	options := &netlink.RouteGetOptions{OifIndex: ifindex, SrcAddr: local.AsSlice()}
	routes, err := netlink.RouteGetWithOptions(remote.AsSlice(), options)
	if err != nil && InterfaceWith(local) == "" {
		return nil, nil, fmt.Errorf("this host does not have the address %s", local)
	}
	if err != nil || len(routes) == 0 {
		return nil, nil, fmt.Errorf("the kernel has no route from %s to %s through %s", local, remote, spec.Interface)
	}
	next = remote.AsSlice()
	if routes[0].Gw != nil {
		next = routes[0].Gw
	} else if via, ok := routes[0].Via.(*netlink.Via); ok {
		next = via.Addr
	} else if !hasAnyRoute(spec) {
		// Told the interface, IPv4 takes an address with no route to be on the link.
		return nil, nil, fmt.Errorf("the kernel has no route to %s", remote)
	}
	neighbours, err := nic.List(func() ([]netlink.Neigh, error) {
		return netlink.NeighList(ifindex, nl.GetIPFamily(next))
	})
	if err != nil {
		return nil, nil, fmt.Errorf("listing the kernel's neighbours: %w", err)
	}
	for _, n := range neighbours {
		if n.IP.Equal(next) && len(n.HardwareAddr) > 0 {
			return next, n.HardwareAddr, nil
		}
	}
	return next, nil, nil
}

// hasAnyRoute also believes in one for an interface of a VRF, whose table it cannot see.
func hasAnyRoute(spec Spec) bool {
	options := &netlink.RouteGetOptions{SrcAddr: spec.Local.Addr().AsSlice()}
	_, err := netlink.RouteGetWithOptions(spec.Remote.Addr().AsSlice(), options)
	if err == nil || spec.Remote.Addr().Is6() {
		return true
	}
	link, err := netlink.LinkByName(spec.Interface)
	return err == nil && link.Attrs().MasterIndex != 0
}
