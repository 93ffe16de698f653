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

// Down returns those of some prefixes whose interface is down or gone, in the calling thread's
// namespace. One that was never seen to lie behind an interface is not among them.
func (lans LANs) Down(prefixes []netip.Prefix, ownInterface int) (down map[netip.Prefix]string, err error) {
	list, err := nic.List(netlink.LinkList)
	if err != nil {
		return nil, err
	}
	addrs, err := nic.List(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) })
	if err != nil {
		return nil, err
	}
	socket, err := fib.Open()
	if err != nil {
		return nil, err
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
	down = map[netip.Prefix]string{}
	for _, prefix := range prefixes {
		for _, index := range interfacesFor(prefix, addrs, socket) {
			if name := names[index]; name != "" {
				lans[prefix] = name
			}
			if isUp[names[index]] {
				break
			}
		}
		if name := lans[prefix]; name != "" && !isUp[name] {
			down[prefix] = name
		}
	}
	return down, nil
}

// interfacesFor lists those that have an address in a prefix, or else the one of its route. Only the
// default route has all addresses in it, and only it counts as lying behind the host's default route.
func interfacesFor(prefix netip.Prefix, addrs []netlink.Addr, socket *fib.Socket) (indexes []int) {
	for _, addr := range addrs {
		own, err := netip.ParsePrefix(addr.IPNet.String())
		if err == nil && prefix.Bits() > 0 && own.Overlaps(prefix) && (!own.IsSingleIP() || prefix.IsSingleIP()) {
			indexes = append(indexes, addr.LinkIndex)
		}
	}
	if len(indexes) > 0 {
		return indexes
	}
	inside := prefix.Addr()
	if prefix.Bits() == 0 {
		inside = outside[inside.Is4()]
	}
	r, found := socket.Match(inside)
	if found && r.Type == unix.RTN_UNICAST && cidr.Covers(r.Prefix, prefix) && (r.Prefix.Bits() > 0 || prefix.Bits() == 0) {
		return []int{r.Interface}
	}
	return nil
}

// outside has, by whether it is IPv4, an address that only a default route should hold. They are only looked up.
var outside = map[bool]netip.Addr{true: netip.MustParseAddr("192.88.99.77"), false: netip.MustParseAddr("3ffe::77")}
