package model

import (
	"cmp"
	"encoding/binary"
	"net/netip"

	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/lots"
	"github.com/spinney-net/spinney/userspace/wire"
)

const (
	ipv4Size = 20
	ipv6Size = 40

	lotBits = 31 // that a gateway draws

	ipMoreFragments  = 0x2000
	ipFragmentOffset = 0x1fff
)

// An inner is what the edge learns from an IP packet. It checks no more than it
// needs, so gopacket's stricter decoders do not serve.
type inner struct {
	packet              []byte
	source, destination netip.Addr
	transport           layers.IPProtocol
	transportAt         int
	fragment            uint16 // IPv4's flags and offset
}

// Ingress handles a frame from the host: it adds the header and forwards it.
func (f *Forwarder) Ingress(frame []byte) Outcome {
	in, reason := readInner(frame)
	if reason != bpf.DropNone {
		return dropped(reason)
	}
	labels := f.labelsOf(in.destination, in.hash())
	// What lies behind this node is for its kernel to route.
	if labels == nil || labels[0].Position == f.Table.Self.Coordinates[0].First {
		return f.refuse(in, bpf.DropNoRoute)
	}
	if len(in.packet) > int(f.Edge.Mtu) {
		return f.refuse(in, bpf.DropTooBig)
	}
	h := wire.Header{
		Epoch:    f.Table.Epoch,
		Protocol: in.protocol(),
		HopLimit: f.Table.HopLimit,
		Flow:     in.flow(),
		Labels:   labels,
	}
	return f.forward(&h, in.packet)
}

// labelsOf takes the longest prefix. If that has several gateways, the lowest lot wins.
func (f *Forwarder) labelsOf(addr netip.Addr, hash uint32) (labels []wire.Label) {
	longest := -1
	var lowest uint64
	for place, entry := range f.Directory {
		length := entry.Prefix.Bits()
		lot := lots.Lot(hash, cmp.Or(entry.Seed, lots.SeedAt(place))) >> (64 - lotBits)
		if entry.Prefix.Contains(addr) && (length > longest || length == longest && lot < lowest) {
			longest = length
			lowest = lot
			labels = entry.Labels
		}
	}
	return labels
}

func readInner(frame []byte) (in inner, reason bpf.Reason) {
	ip := frame[ethernetSize:]
	switch layers.EthernetType(binary.BigEndian.Uint16(frame[etherTypeAt:])) {
	case layers.EthernetTypeIPv4:
		if len(ip) < ipv4Size {
			return in, bpf.DropTruncated
		}
		in = inner{
			ip, netip.AddrFrom4([4]byte(ip[12:])), netip.AddrFrom4([4]byte(ip[16:])),
			layers.IPProtocol(ip[9]), 4 * int(ip[0]&0xf), binary.BigEndian.Uint16(ip[6:]),
		}
		if ip[16] >= 224 {
			return in, bpf.DropNotUnicast
		}
	case layers.EthernetTypeIPv6:
		if len(ip) < ipv6Size {
			return in, bpf.DropTruncated
		}
		source := netip.AddrFrom16([16]byte(ip[8:]))
		destination := netip.AddrFrom16([16]byte(ip[24:]))
		in = inner{ip, source, destination, layers.IPProtocol(ip[6]), ipv6Size, 0}
		if ip[24] == 0xff {
			return in, bpf.DropNotUnicast
		}
	default:
		return in, bpf.DropNotIP
	}
	return in, bpf.DropNone
}

func (in *inner) protocol() layers.IPProtocol {
	if in.source.Is4() {
		return layers.IPProtocolIPv4
	}
	return layers.IPProtocolIPv6
}

// wordOf is an IPv4 address itself, and hash_of an IPv6 one.
func wordOf(addr netip.Addr) uint32 {
	octets := addr.AsSlice()
	word := func(i int) uint32 { return binary.BigEndian.Uint32(octets[4*i:]) }
	if addr.Is4() {
		return word(0)
	}
	middle := (word(1)*bpf.HostMultiplier + word(2)) * bpf.HostMultiplier
	return (word(0) + middle + word(3)) * bpf.HostMultiplier
}

func (in *inner) flow() uint16 { return uint16(in.hash() >> 16) }

// hash covers the addresses, the protocol and its ports if it has any. Only the
// first fragment has ports, and all must take one path.
func (in *inner) hash() uint32 {
	bits := lots.Stir(uint64(wordOf(in.source))<<32|uint64(wordOf(in.destination))) + uint64(in.transport)
	switch in.transport {
	case layers.IPProtocolTCP, layers.IPProtocolUDP, layers.IPProtocolSCTP:
		if in.fragment&(ipMoreFragments|ipFragmentOffset) == 0 && in.transportAt+4 <= len(in.packet) {
			bits += uint64(binary.BigEndian.Uint32(in.packet[in.transportAt:])) << 8
		}
	}
	return uint32(lots.Stir(bits) >> 32)
}

// Flow returns the hash that the edge gives to UDP packets between two sockets.
func Flow(from, to netip.AddrPort) uint16 {
	ports := binary.BigEndian.AppendUint32(make([]byte, 0, 4), uint32(from.Port())<<16|uint32(to.Port()))
	return (&inner{packet: ports, source: from.Addr(), destination: to.Addr(), transport: layers.IPProtocolUDP}).flow()
}
