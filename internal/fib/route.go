// Package fib reads and writes the kernel's routes by the million, in the calling thread's network
// namespace. The netlink library waits for an answer to each route, and lists every table to find one.
package fib

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Main is the table that the kernel uses unless a rule says otherwise.
const Main = unix.RT_TABLE_MAIN

// A Route has those parts of one that matter here.
type Route struct {
	Prefix    netip.Prefix
	Table     uint32
	Protocol  uint8
	Type      uint8 // such as unix.RTN_UNICAST
	Metric    uint32
	Interface int        // 0 if it has none, or several
	Source    netip.Addr // that the host's own packets get
	Via       netip.Addr // the next hop, if there is one

	// These are only read.
	Multipath bool
	Dead      bool // none of its interfaces has a carrier
	hops      hops
}

// Parse reads the body of netlink's message of a route. It is not ok if that is of another
// family, or depends on the source address.
func Parse(body []byte) (r Route, ok bool) {
	if len(body) < unix.SizeofRtMsg {
		return r, false
	}
	head := nl.DeserializeRtMsg(body)
	to := netip.IPv4Unspecified()
	if head.Family == unix.AF_INET6 {
		to = netip.IPv6Unspecified()
	}
	r = Route{Table: uint32(head.Table), Protocol: head.Protocol, Type: head.Type}
	r.Dead = head.Flags&deadFlags != 0
	for rest := body[unix.SizeofRtMsg:]; len(rest) >= unix.SizeofRtAttr; {
		size := int(binary.NativeEndian.Uint16(rest))
		if size < unix.SizeofRtAttr || size > len(rest) {
			return r, false
		}
		r.take(binary.NativeEndian.Uint16(rest[2:]), rest[unix.SizeofRtAttr:size], &to)
		rest = rest[min(len(rest), aligned(size)):]
	}
	r.Prefix = netip.PrefixFrom(to, int(head.Dst_len))
	isIP := head.Family == unix.AF_INET || head.Family == unix.AF_INET6
	return r, isIP && head.Src_len == 0 && r.Prefix.IsValid()
}

func (r *Route) take(kind uint16, value []byte, to *netip.Addr) {
	var number uint32
	if len(value) == 4 {
		number = binary.NativeEndian.Uint32(value)
	}
	switch kind {
	case unix.RTA_DST:
		*to, _ = netip.AddrFromSlice(value)
	case unix.RTA_PREFSRC:
		r.Source, _ = netip.AddrFromSlice(value)
	case unix.RTA_GATEWAY:
		r.Via, _ = netip.AddrFromSlice(value)
	case unix.RTA_TABLE:
		r.Table = number
	case unix.RTA_PRIORITY:
		r.Metric = number
	case unix.RTA_OIF:
		r.Interface = int(number)
	case unix.RTA_MULTIPATH:
		r.Multipath = true
		r.hops = hops(value)
		r.Dead = r.hops.allDead()
	}
}

func aligned(size int) int { return (size + 3) &^ 3 }

// ownSequence numbers every request. The kernel's notices keep it, which tells this process's changes
// from others'. Their numbers count up from 0, or from the time.
var ownSequence = rand.Uint32() | 0xf<<28

// A request is a netlink message under construction.
type request []byte

func newRequest(kind, flags uint16, head unix.RtMsg) request {
	header := unix.NlMsghdr{Type: kind, Flags: unix.NLM_F_REQUEST | flags, Seq: ownSequence}
	message, _ := binary.Append(nil, binary.NativeEndian, header)
	message, _ = binary.Append(message, binary.NativeEndian, head) // both have a fixed size
	return message
}

// with adds an attribute, unless its value is empty.
func (r request) with(kind uint16, value []byte) request {
	if len(value) == 0 {
		return r
	}
	r = binary.NativeEndian.AppendUint16(r, uint16(unix.SizeofRtAttr+len(value)))
	r = binary.NativeEndian.AppendUint16(r, kind)
	return append(r, value...)
}

// withNumber adds an attribute, unless its value is 0.
func (r request) withNumber(kind uint16, value uint32) request {
	if value == 0 {
		return r
	}
	return r.with(kind, binary.NativeEndian.AppendUint32(nil, value))
}

func (r request) done() []byte {
	binary.NativeEndian.PutUint32(r, uint32(len(r)))
	return r
}

func familyOf(addr netip.Addr) uint8 {
	if addr.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func (r Route) request(kind, flags uint16) []byte {
	head := unix.RtMsg{
		Family:   familyOf(r.Prefix.Addr()),
		Dst_len:  uint8(r.Prefix.Bits()),
		Protocol: r.Protocol,
		Type:     r.Type,
	}
	switch {
	case kind == unix.RTM_DELROUTE:
		head.Scope = unix.RT_SCOPE_NOWHERE // any
	case r.Type == unix.RTN_UNICAST && r.Prefix.Addr().Is4() && !r.Via.IsValid():
		head.Scope = unix.RT_SCOPE_LINK
	}
	return newRequest(kind, flags, head).
		with(unix.RTA_DST, r.Prefix.Addr().AsSlice()).
		with(unix.RTA_PREFSRC, r.Source.AsSlice()).
		with(unix.RTA_GATEWAY, r.Via.AsSlice()).
		withNumber(unix.RTA_TABLE, r.Table).
		withNumber(unix.RTA_PRIORITY, r.Metric).
		withNumber(unix.RTA_OIF, uint32(r.Interface)).
		done()
}
