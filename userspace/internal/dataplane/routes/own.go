package routes

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fib"
)

// The kernel walks all routes to list a few. Unless there is news, listings take one part in this many of the time.
const listingShare = 200

// own is what the host is attached to: the networks of its interfaces, and its addresses outside those.
type own struct {
	networks map[cidr.Key]attachment
	lengths  []int // that they have, the longest first
	names    map[int]string
	// ahead says, by whether it is IPv6, that a packet may meet Spinney's table before the host's routes.
	ahead  map[bool]bool
	listAt time.Time
}

type attachment struct {
	ifindex int
	metric  uint32
}

// refresh lists them again if that is due, and reports whether they have changed.
func (o *own) refresh(socket *fib.Socket, table uint32, skipped int) (changed bool, err error) {
	began := time.Now()
	if began.Before(o.listAt) {
		return false, nil
	}
	found, err := listOwn(socket, skipped)
	if err != nil {
		return false, err
	}
	ahead := map[bool]bool{false: isAhead(netlink.FAMILY_V4, table), true: isAhead(netlink.FAMILY_V6, table)}
	changed = !maps.Equal(found.networks, o.networks) || !maps.Equal(ahead, o.ahead)
	if changed {
		*o = found
		o.ahead = ahead
	}
	o.listAt = time.Now().Add(listingShare * time.Since(began))
	return changed, nil
}

// doubt has the next refresh look.
func (o *own) doubt() {
	o.listAt = time.Time{}
	clear(o.names)
}

func isAhead(family int, table uint32) bool {
	return table == fib.Main || table != Off && RulesOf(family, table).IntoNetwork
}

func listOwn(socket *fib.Socket, skipped int) (o own, err error) {
	o = own{networks: map[cidr.Key]attachment{}, names: map[int]string{}}
	var attached, addresses []fib.Route
	visit := func(r fib.Route) {
		switch {
		case r.Interface == skipped || !r.Prefix.Addr().IsGlobalUnicast():
		case r.Type == unix.RTN_LOCAL && r.Table == unix.RT_TABLE_LOCAL:
			addresses = append(addresses, r)
		case r.Type == unix.RTN_UNICAST && r.Table == fib.Main && r.Interface != 0 && !r.Via.IsValid():
			attached = append(attached, r)
		}
	}
	err = errors.Join(
		socket.List(fib.Filter{Protocol: unix.RTPROT_KERNEL}, visit),
		socket.List(fib.Filter{Table: fib.Main, Protocol: unix.RTPROT_RA}, visit))
	for _, r := range attached {
		if !isIgnored(socket, r) {
			o.add(r)
		}
	}
	for _, r := range addresses {
		if _, held := o.holding(r.Prefix); !held {
			o.add(r)
		}
	}
	return o, err
}

// isIgnored reports whether the kernel passes a route over for its lost carrier. A sysctl decides that.
func isIgnored(socket *fib.Socket, r fib.Route) bool {
	if !r.Dead {
		return false
	}
	taken, found := socket.Match(r.Prefix.Addr())
	if !found || taken.Prefix.Bits() < r.Prefix.Bits() {
		return true
	}
	return taken.Prefix == r.Prefix && taken.Protocol == Protocol
}

func (o *own) add(r fib.Route) {
	key := cidr.Of(r.Prefix)
	if known, has := o.networks[key]; !has || r.Metric < known.metric {
		o.networks[key] = attachment{r.Interface, r.Metric}
	}
	if !slices.Contains(o.lengths, r.Prefix.Bits()) {
		o.lengths = append(o.lengths, r.Prefix.Bits())
		slices.SortFunc(o.lengths, func(a, b int) int { return b - a })
	}
}

// holding returns the longest of the networks in which all of a prefix lies.
func (o *own) holding(prefix netip.Prefix) (network cidr.Key, held bool) {
	for _, bits := range o.lengths {
		if bits > prefix.Bits() {
			continue
		}
		network = cidr.Of(netip.PrefixFrom(prefix.Addr(), bits))
		if _, held = o.networks[network]; held {
			break
		}
	}
	return network, held
}

// robbedBy returns the network from which a route in the main table would take addresses.
func (o *own) robbedBy(prefix netip.Prefix, metric uint32) (network cidr.Key, robbed bool) {
	network, held := o.holding(prefix)
	return network, held && (network != cidr.Of(prefix) || o.networks[network].metric >= metric)
}

// interfaceOf names the one that has a network.
func (o *own) interfaceOf(network cidr.Key) string {
	index := o.networks[network].ifindex
	if o.names[index] == "" {
		link, err := netlink.LinkByIndex(index)
		if err != nil {
			return fmt.Sprint("interface ", index)
		}
		o.names[index] = link.Attrs().Name
	}
	return o.names[index]
}
