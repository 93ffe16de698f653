package agent

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/nic"
)

const (
	// HostInterface is the ordinary interface through which a host uses the network.
	HostInterface = "spinney0"
	// edgeInterface is its veth peer, which runs the ingress program.
	edgeInterface = HostInterface + "-xdp"

	// The peer takes more than the host should send, so that the program sees
	// a packet that is too big, and answers it.
	edgeMTU = 3500
	// routeMetric is worse than any that a host gives its own routes, so its
	// default route, which may carry the UDP links, stays in force.
	routeMetric = 4096
)

// An edge is the veth pair between the host and the programs.
type edge struct {
	iface
	host      netlink.Link
	routed    *epoch      // whose addresses and routes the host has
	disturbed atomic.Bool // the kernel may have removed them
}

func (a *Agent) hostMTU(e *epoch) int { return cmp.Or(a.HostMTU, e.plan.HostMTU()) }

// prepareEdge makes the pair if it is missing, and tells the epochs of it.
func (a *Agent) prepareEdge() (err error) {
	e := &a.edge
	e.name = edgeInterface
	if err := a.find(&e.iface); err != nil {
		return err
	}
	if e.link == nil {
		e.routed = nil
		if err := errors.Join(makePair(HostInterface, edgeInterface, a.hostMTU(a.active), 1), a.find(&e.iface)); err != nil || e.link == nil {
			return fmt.Errorf("making %s: %w", HostInterface, cmp.Or(err, errGone))
		}
	}
	if e.occupied() {
		return fmt.Errorf("%s belongs to another node; unload that one, with its own --state-dir", HostInterface)
	}
	if e.host, err = netlink.LinkByName(HostInterface); err != nil {
		return fmt.Errorf("looking up %s: %w", HostInterface, err)
	}
	toHost := bpf.Link{Ifindex: uint32(e.link.Attrs().Index), Addresses: addresses(e.host.Attrs().HardwareAddr, e.link.Attrs().HardwareAddr)}
	geocast, err := a.prepareGeocast(bpf.Edge{Link: toHost})
	for _, epoch := range a.epochs() {
		epoch.SetEdge(bpf.Edge{Link: toHost, Mtu: uint32(a.hostMTU(epoch)), Geocast: geocast})
	}
	return err
}

// RemoveEdge deletes the host's interface, with its addresses and routes, from
// the calling thread's namespace. It leaves one that a node still uses.
func RemoveEdge() error {
	peer, err := netlink.LinkByName(edgeInterface)
	if _, gone := errors.AsType[netlink.LinkNotFoundError](err); gone {
		return nil
	}
	if err != nil || (&iface{link: peer}).occupied() {
		return err
	}
	return errors.Join(netlink.LinkDel(peer), forgetGeocast())
}

// routeToEdge gives the host the active plan's addresses and routes.
func (a *Agent) routeToEdge() error {
	e := &a.edge
	if e.routed == a.active && (!hasCarrier(e.host.Attrs()) || !e.disturbed.Swap(false)) {
		return nil
	}
	if err := e.configure(a.hostMTU(a.active)); err != nil {
		return fmt.Errorf("setting up %s: %w", HostInterface, err)
	}
	p, node := a.active.plan, a.active.table.Self.Node
	for _, own := range []netip.Addr{p.Graph.Nodes[node].IPv4, p.Graph.Nodes[node].IPv6} {
		routes := slices.DeleteFunc(p.Routes(node), func(r netip.Prefix) bool { return r.Addr().Is4() != own.Is4() })
		err := e.address(own, routes)
		if own.Is6() && (errors.Is(err, unix.EACCES) || errors.Is(err, unix.EOPNOTSUPP)) {
			a.Log.Warn("IPv6 is turned off on this host, which so has only its IPv4 address")
		} else if err != nil {
			return fmt.Errorf("routing from %s through %s: %w", own, HostInterface, err)
		}
	}
	if e.routed != a.active {
		a.checkForwarding(p.Graph.Nodes[node].Prefixes)
	}
	e.routed = a.active
	return nil
}

func (e *edge) configure(mtu int) error {
	return errors.Join(raisePair(e.host, e.link), netlink.LinkSetMTU(e.link, max(mtu, edgeMTU)), netlink.LinkSetMTU(e.host, mtu))
}

// address sets the host's address and routes of one family. It adds before it
// removes, and leaves alone what is right, so no packet finds its route missing.
func (e *edge) address(own netip.Addr, prefixes []netip.Prefix) error {
	family := nl.GetIPFamily(own.AsSlice())
	if err := netlink.AddrReplace(e.host, &netlink.Addr{IPNet: nic.IPNet(netip.PrefixFrom(own, own.BitLen())), Flags: unix.IFA_F_NODAD}); err != nil {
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

// checkForwarding only warns: to turn forwarding on is the operator's decision,
// since it holds for every interface of the host.
func (a *Agent) checkForwarding(behind []netip.Prefix) {
	for setting, is4 := range map[string]bool{"ipv4/ip_forward": true, "ipv6/conf/all/forwarding": false} {
		value, err := os.ReadFile("/proc/sys/net/" + setting)
		if err == nil && string(value) == "0\n" && slices.ContainsFunc(behind, func(p netip.Prefix) bool { return p.Addr().Is4() == is4 }) {
			a.Log.Warn("the machines behind this node are cut off until its kernel forwards", "cure", "sysctl -w net/"+setting+"=1")
		}
	}
}
