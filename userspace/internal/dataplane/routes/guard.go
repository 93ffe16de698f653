package routes

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fib"
)

// guard keeps the prefixes from capturing the datagrams of UDP links. It returns the routes that
// this needs, and the prefixes that get no route themselves.
//
// A table of Spinney's own gets a "throw" route for each peer, which sends the look-up on to the next
// table. In the main table that would hide the host's route too. So there, a prefix is installed in
// pieces that cover all of it but the peer.
func (k *Keeper) guard(socket *fib.Socket, peers []netip.Addr) (extra map[place]uint8, displaced map[cidr.Key]bool) {
	extra = map[place]uint8{}
	displaced = map[cidr.Key]bool{}
	safe := map[netip.Addr]int{}
	for _, peer := range peers {
		covering := k.covering(peer)
		switch {
		case len(covering) == 0:
		case k.table != fib.Main:
			extra[place{k.table, cidr.Of(netip.PrefixFrom(peer, peer.BitLen()))}] = unix.RTN_THROW
		default:
			safe[peer] = hostsOwn(socket, peer)
			for _, prefix := range covering {
				if prefix.Bits() > safe[peer] {
					displaced[cidr.Of(prefix)] = true
				}
			}
		}
	}
	for key := range displaced {
		for _, piece := range without(key.Prefix(), safe) {
			extra[place{k.table, cidr.Of(piece)}] = unix.RTN_UNICAST
		}
	}
	return extra, displaced
}

// covering lists the wanted prefixes that hold an address.
func (k *Keeper) covering(addr netip.Addr) (prefixes []netip.Prefix) {
	for bits := range addr.BitLen() + 1 {
		prefix := netip.PrefixFrom(addr, bits).Masked()
		if _, wanted := k.prefixes[cidr.Of(prefix)]; wanted {
			prefixes = append(prefixes, prefix)
		}
	}
	return prefixes
}

// hostsOwn returns the longest prefix that the host's own route to an address would beat, or -1.
func hostsOwn(socket *fib.Socket, addr netip.Addr) int {
	r, found := socket.Match(addr)
	switch {
	case !found || Concerns(r):
		return -1
	case r.Metric > Metric:
		return r.Prefix.Bits() - 1
	default:
		return r.Prefix.Bits()
	}
}

// without halves a prefix until no piece captures a peer. One that the host's own route keeps safe
// from a piece does not count, or the pieces would grow long enough to beat that route.
func without(prefix netip.Prefix, safe map[netip.Addr]int) []netip.Prefix {
	captures := false
	for peer, bits := range safe {
		captures = captures || prefix.Contains(peer) && prefix.Bits() > bits
	}
	switch {
	case !captures:
		return []netip.Prefix{prefix}
	case prefix.IsSingleIP():
		return nil
	}
	bits := prefix.Bits()
	bytes := prefix.Addr().AsSlice()
	bytes[bits/8] |= 0x80 >> (bits % 8)
	upper, _ := netip.AddrFromSlice(bytes)
	return append(
		without(netip.PrefixFrom(prefix.Addr(), bits+1), safe),
		without(netip.PrefixFrom(upper, bits+1), safe)...)
}
