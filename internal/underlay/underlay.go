// Package underlay asks the host's own routes how a UDP link's datagrams leave.
package underlay

import (
	"cmp"
	"errors"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A Way is where a datagram goes first.
type Way struct {
	Ifindex int
	NextHop netip.Addr // a router, or the far end itself
	Source  netip.Addr // that the kernel would choose, if it was given none
}

// Routes are one namespace's. They are safe for concurrent use.
type Routes struct{ *netlink.Handle }

// Open returns those of the calling thread's namespace. The caller closes them.
func Open() (Routes, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	return Routes{handle}, err
}

// ErrNoRoute means that the host has none.
var ErrNoRoute = errors.New("no route")

// To returns the way that the kernel prefers. The local address may be missing.
func (r Routes) To(local, remote netip.Addr) (Way, error) {
	return r.get(remote, netlink.RouteGetOptions{SrcAddr: local.AsSlice()})
}

// Through returns the best way by one interface, whichever the kernel prefers.
func (r Routes) Through(ifindex int, local, remote netip.Addr) (Way, error) {
	options := netlink.RouteGetOptions{OifIndex: ifindex, SrcAddr: local.AsSlice()}
	way, err := r.get(remote, options)
	switch {
	case remote.Is6() && local.IsValid() && way.Ifindex != ifindex:
		return r.Through(ifindex, netip.Addr{}, remote) // IPv6 keeps to the interface only if it has no source
	case err == nil && way.Ifindex != ifindex:
		err = ErrNoRoute
	case err == nil && way.NextHop == remote:
		// Told the interface, IPv4 takes an address with no route to be on the link.
		options.FIBMatch = true
		_, err = r.get(remote, options)
	}
	return way, err
}

// From returns the way by an uplink, with one of its addresses. A host that chooses its provider by the
// source address has no route before that is known.
func (r Routes) From(ifindex int, remote netip.Addr) (Way, error) {
	addrs, _ := r.AddrList(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: ifindex}}, nl.GetIPFamily(remote.AsSlice()))
	way, err := r.Through(ifindex, netip.Addr{}, remote)
	if err == nil {
		return way, nil
	}
	for _, addr := range addrs {
		if own := addrOf(addr.IP); own.IsGlobalUnicast() {
			if way, err := r.Through(ifindex, own, remote); err == nil {
				way.Source = own
				return way, nil
			}
		}
	}
	return Way{}, err
}

func (r Routes) get(remote netip.Addr, options netlink.RouteGetOptions) (Way, error) {
	routes, err := r.RouteGetWithOptions(remote.AsSlice(), &options)
	if err != nil || len(routes) == 0 {
		return Way{}, ErrNoRoute
	}
	route := routes[0]
	way := Way{Ifindex: route.LinkIndex, NextHop: cmp.Or(addrOf(route.Gw), remote), Source: addrOf(route.Src)}
	if via, ok := route.Via.(*netlink.Via); ok {
		way.NextHop = addrOf(via.Addr)
	}
	return way, nil
}

func addrOf(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}
