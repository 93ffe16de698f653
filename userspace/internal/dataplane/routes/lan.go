package routes

import (
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fib"
	"github.com/spinney-net/spinney/internal/nic"
)

// LANs remembers the interface behind which each of a gateway's prefixes lies. An interface that is
// set down loses its routes and its IPv6 addresses, so it could not be found then.
type LANs map[netip.Prefix]string

// Findings say which prefixes cannot be served.
type Findings struct {
	Down     map[netip.Prefix]string // with the cause
	Unrouted []netip.Prefix          // that were never seen to lie behind an interface, and have no route
}

// Examine looks at some prefixes in the calling thread's namespace.
func (lans LANs) Examine(prefixes []netip.Prefix, ownInterface int) (f Findings, err error) {
	list, err := nic.List(netlink.LinkList)
	if err != nil {
		return f, err
	}
	addrs, err := nic.List(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) })
	if err != nil {
		return f, err
	}
	socket, err := fib.Open()
	if err != nil {
		return f, err
	}
	defer socket.Close()
	names := map[int]string{}
	isUp := map[string]bool{}
	for _, link := range list {
		if attrs := link.Attrs(); attrs.Index != ownInterface {
			names[attrs.Index] = attrs.Name
			isUp[attrs.Name] = nic.HasCarrier(attrs)
		}
	}
	f.Down = map[netip.Prefix]string{}
	for _, prefix := range prefixes {
		indexes := interfacesFor(prefix, addrs, socket, ownInterface)
		for _, index := range indexes {
			lans[prefix] = names[index] // none for a route with several next hops
			if isUp[names[index]] {
				break
			}
		}
		switch name := lans[prefix]; {
		case name != "" && !isUp[name]:
			f.Down[prefix] = name + " is down"
		case len(indexes) > 0:
		case name != "":
			f.Down[prefix] = name + " has no address or route for it"
		default:
			if r, found := socket.Match(prefix.Addr()); !found || r.Interface == ownInterface || prefix.Bits() == 0 {
				f.Unrouted = append(f.Unrouted, prefix)
			}
		}
	}
	return f, nil
}

// interfacesFor lists those that a prefix may lie behind: the ones that have it as their network; or
// else that of the route which covers it; or else those whose networks overlap it. The host's default
// route counts only for a default route.
func interfacesFor(prefix netip.Prefix, addrs []netlink.Addr, socket *fib.Socket, ownInterface int) []int {
	var exact, overlapping []int
	for _, addr := range addrs {
		own, err := netip.ParsePrefix(addr.IPNet.String())
		switch {
		case err != nil:
		case own.Masked() == prefix:
			exact = append(exact, addr.LinkIndex)
		case prefix.Bits() > 0 && own.Overlaps(prefix) && !own.IsSingleIP():
			overlapping = append(overlapping, addr.LinkIndex)
		}
	}
	if len(exact) > 0 {
		return exact
	}
	inside := prefix.Addr()
	if prefix.Bits() == 0 {
		inside = outside[inside.Is4()]
	}
	r, found := socket.Match(inside)
	covers := found && cidr.Covers(r.Prefix, prefix) && (r.Prefix.Bits() > 0 || prefix.Bits() == 0)
	if covers && r.Type == unix.RTN_UNICAST && r.Interface != ownInterface {
		return []int{r.Interface}
	}
	return overlapping
}

// outside has, by whether it is IPv4, an address that only a default route should hold. They are only looked up.
var outside = map[bool]netip.Addr{true: netip.MustParseAddr("192.88.99.77"), false: netip.MustParseAddr("3ffe::77")}
