package routes

import (
	"maps"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fib"
)

// holes are what no route may capture. Each has the longest prefix that the host's own route to it would beat, or -1.
type holes map[netip.Prefix]int

// onLink is what means something only on the host's own link, so never goes to an exit: link-local
// addresses, multicast and broadcast. IPv6 has longer routes for its own.
var onLink = holes{netip.MustParsePrefix("169.254.0.0/16"): -1, netip.MustParsePrefix("224.0.0.0/3"): -1}

// Defaults are the default routes of both families.
var Defaults = []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")}

// guard keeps the prefixes from capturing the datagrams of UDP links. It returns the routes that
// this needs, and the prefixes that get no route themselves.
func (k *Keeper) guard(socket *fib.Socket, peers []netip.Addr) (extra map[place]uint8, displaced map[cidr.Key]bool) {
	if k.Table == fib.Main {
		return k.pieces(socket, peers)
	}
	return k.throws(peers), nil
}

// throws send the look-up on to the next table: for each peer, and for the host's own networks too.
func (k *Keeper) throws(peers []netip.Addr) map[place]uint8 {
	extra := map[place]uint8{}
	throw := func(prefix netip.Prefix) {
		if len(k.covering(prefix)) > 0 {
			extra[place{k.Table, cidr.Of(prefix)}] = unix.RTN_THROW
		}
	}
	for _, peer := range peers {
		throw(single(peer))
	}
	for network := range k.own.networks {
		if k.own.ahead[network.Is6()] {
			throw(network.Prefix())
		}
	}
	return extra
}

// pieces are for the main table, where a "throw" route would hide the host's route too. A prefix
// is installed in pieces that cover all of it but the peer.
func (k *Keeper) pieces(socket *fib.Socket, peers []netip.Addr) (extra map[place]uint8, displaced map[cidr.Key]bool) {
	extra = map[place]uint8{}
	displaced = map[cidr.Key]bool{}
	safe := holes{}
	for _, peer := range peers {
		covering := k.covering(single(peer))
		if len(covering) == 0 {
			continue
		}
		bits := k.hostsOwn(socket, peer)
		safe[single(peer)] = bits
		for _, prefix := range covering {
			if prefix.Bits() > bits {
				displaced[cidr.Of(prefix)] = true
			}
		}
	}
	for _, prefix := range Defaults {
		if _, wanted := k.prefixes[cidr.Of(prefix)]; wanted && k.Exit {
			displaced[cidr.Of(prefix)] = true
		}
	}
	for key := range displaced {
		for _, piece := range k.cut(key.Prefix(), safe) {
			if _, robbed := k.own.robbedBy(piece, k.Metric); !robbed {
				extra[place{k.Table, cidr.Of(piece)}] = unix.RTN_UNICAST
			}
		}
	}
	return extra, displaced
}

// cut returns a prefix's pieces. An exit's are halves at most, which beat the host's default route and leave it in place.
func (k *Keeper) cut(prefix netip.Prefix, safe holes) []netip.Prefix {
	if prefix.Bits() > 0 || !k.Exit {
		return without(prefix, safe)
	}
	safe = maps.Clone(safe)
	maps.Copy(safe, onLink)
	return halvesWithout(prefix, safe)
}

// covering lists the prefixes that are to be routed, and hold all of another.
func (k *Keeper) covering(inner netip.Prefix) (prefixes []netip.Prefix) {
	for bits := range inner.Bits() + 1 {
		if key := cidr.Of(netip.PrefixFrom(inner.Addr(), bits)); k.isRouted(key) {
			prefixes = append(prefixes, key.Prefix())
		}
	}
	return prefixes
}

// hostsOwn returns the longest prefix that the host's own route to an address would beat, or -1.
func (k *Keeper) hostsOwn(socket *fib.Socket, addr netip.Addr) int {
	r, found := socket.Match(addr)
	switch {
	case !found || r.Protocol == Protocol || k.Concerns(r):
		return -1
	case r.Metric > k.Metric:
		return r.Prefix.Bits() - 1
	default:
		return r.Prefix.Bits()
	}
}

// without halves a prefix until no piece captures a hole. One that the host's own route keeps safe
// from a piece does not count, or the pieces would grow long enough to beat that route.
func without(prefix netip.Prefix, safe holes) []netip.Prefix {
	captures := false
	for hole, bits := range safe {
		if prefix.Bits() > bits && cidr.Covers(hole, prefix) {
			return nil
		}
		captures = captures || prefix.Bits() > bits && prefix.Overlaps(hole)
	}
	if !captures {
		return []netip.Prefix{prefix}
	}
	return halvesWithout(prefix, safe)
}

func halvesWithout(prefix netip.Prefix, safe holes) []netip.Prefix {
	bits := prefix.Bits()
	bytes := prefix.Addr().AsSlice()
	bytes[bits/8] |= 0x80 >> (bits % 8)
	upper, _ := netip.AddrFromSlice(bytes)
	return append(
		without(netip.PrefixFrom(prefix.Addr(), bits+1), safe),
		without(netip.PrefixFrom(upper, bits+1), safe)...)
}

func single(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }
