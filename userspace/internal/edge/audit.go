package edge

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/nic"
)

// Concerns reports whether netlink's message of a route is of one that may be, or may have
// replaced, one of the edge's.
func (e *Edge) Concerns(message []byte) bool {
	attrs, _ := nl.ParseRouteAttr(message[min(len(message), unix.SizeofRtMsg):])
	for _, attr := range attrs {
		if attr.Attr.Type == unix.RTA_PRIORITY && len(attr.Value) == 4 {
			return nl.NativeEndian().Uint32(attr.Value) == routeMetric
		}
	}
	return false
}

// audit lists what others have changed of the settings that were applied.
func (e *Edge) audit() (faults []string, err error) {
	host := e.host.Attrs()
	offloads := nic.Features(HostInterface)
	for fault, found := range map[string]bool{
		HostInterface + " was set down":          !nic.IsSetUp(host),
		PeerInterface + " was set down":          !nic.IsSetUp(e.Peer.Link.Attrs()),
		"the MTU was changed":                    host.MTU != e.applied.MTU || e.Peer.Link.Attrs().MTU != max(e.applied.MTU, peerMTU),
		"the MAC address was changed":            !bytes.Equal(host.HardwareAddr, pairMAC(1)),
		"ARP was turned on":                      host.RawFlags&unix.IFF_NOARP == 0,
		"it was made a port of a bridge or bond": host.MasterIndex != 0 || e.Peer.Link.Attrs().MasterIndex != 0,
		"its offloads were changed":              len(offloads) > 0 && (offloads["tx-checksum-ip-generic"] || !offloads["rx-gro"]),
	} {
		if found {
			faults = append(faults, fault)
		}
	}
	slices.Sort(faults)
	missing, err := e.missing()
	return append(faults, missing...), err
}

func (e *Edge) missing() (faults []string, err error) {
	addrs, errAddrs := nic.List(func() ([]netlink.Addr, error) { return netlink.AddrList(e.host, netlink.FAMILY_ALL) })
	routes, errRoutes := nic.List(func() ([]netlink.Route, error) { return netlink.RouteList(e.host, netlink.FAMILY_ALL) })
	routed := map[string]bool{}
	for _, route := range routes {
		routed[route.Dst.String()] = routed[route.Dst.String()] || route.Priority == routeMetric && route.Gw == nil
	}
	for _, own := range []netip.Addr{e.applied.IPv4, e.applied.IPv6} {
		if own.Is6() && e.noIPv6 {
			continue
		}
		if !slices.ContainsFunc(addrs, func(a netlink.Addr) bool { return a.IP.Equal(own.AsSlice()) }) {
			faults = append(faults, fmt.Sprintf("the address %s was removed", own))
			continue
		}
		wanted := ofFamily(e.applied.Routes, own)
		if at := slices.IndexFunc(wanted, func(p netip.Prefix) bool { return !routed[nic.IPNet(p).String()] }); at >= 0 {
			faults = append(faults, fmt.Sprintf("the route to %s was removed", wanted[at]))
		}
	}
	return faults, errors.Join(errAddrs, errRoutes)
}

var tailscalePool = netip.MustParsePrefix("100.64.0.0/10")

// checkClashes warns of the host's own networks that overlap the ones that it is to reach.
func (e *Edge) checkClashes(s Settings) {
	addrs, _ := nic.List(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) }) // it only warns
	for _, addr := range addrs {
		network, err := netip.ParsePrefix(addr.IPNet.String())
		if err != nil || addr.LinkIndex == e.HostIndex() {
			continue
		}
		clashes := func(route netip.Prefix) bool { return route.Bits() > 0 && route.Overlaps(network) }
		if at := slices.IndexFunc(s.Routes, clashes); at >= 0 && !slices.Contains(s.Behind, network.Masked()) {
			e.warnOnce("one of this host's own networks overlaps one of Spinney's, so part of either cannot be reached", network, s.Routes[at])
		}
	}
	if _, err := netlink.LinkByName("tailscale0"); err == nil && tailscalePool.Contains(s.IPv4) {
		e.warnOnce("Tailscale's firewall rule drops what comes from 100.64.0.0/10 on other interfaces; choose another pool", tailscalePool, netip.PrefixFrom(s.IPv4, 32))
	}
}
