package edge

import (
	"errors"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/nic"
)

// routeMetric is worse than any that a host gives its own routes, so its default
// route, which may carry the UDP links, stays in force.
const routeMetric = 4096

func ofFamily(prefixes []netip.Prefix, like netip.Addr) (chosen []netip.Prefix) {
	for _, prefix := range prefixes {
		if prefix.Addr().Is4() == like.Is4() {
			chosen = append(chosen, prefix)
		}
	}
	return chosen
}

// address sets the host's address and routes of one family. It adds before it
// removes, and leaves alone what is right, so no packet finds its route missing.
func (e *Edge) address(own netip.Addr, prefixes []netip.Prefix) error {
	family := nl.GetIPFamily(own.AsSlice())
	whole := netip.PrefixFrom(own, own.BitLen())
	if err := netlink.AddrReplace(e.host, &netlink.Addr{IPNet: nic.IPNet(whole), Flags: unix.IFA_F_NODAD}); err != nil {
		return err
	}
	wanted := map[string]bool{}
	for _, prefix := range prefixes {
		route := &netlink.Route{LinkIndex: e.host.Attrs().Index, Dst: nic.IPNet(prefix), Src: own.AsSlice(), Priority: routeMetric}
		if own.Is4() {
			route.Scope = netlink.SCOPE_LINK
		}
		if err := netlink.RouteReplace(route); err != nil {
			return err
		}
		wanted[route.Dst.String()] = true
	}
	routes, errRoutes := nic.List(func() ([]netlink.Route, error) { return netlink.RouteList(e.host, family) })
	addrs, errAddrs := nic.List(func() ([]netlink.Addr, error) { return netlink.AddrList(e.host, family) })
	err := errors.Join(errRoutes, errAddrs)
	for _, route := range routes {
		if route.Priority == routeMetric && !wanted[route.Dst.String()] {
			err = errors.Join(err, netlink.RouteDel(&route))
		}
	}
	for _, addr := range addrs {
		if !addr.IP.Equal(own.AsSlice()) {
			err = errors.Join(err, netlink.AddrDel(e.host, &addr))
		}
	}
	return err
}
