package model

import (
	"encoding/binary"
	"slices"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
)

const (
	icmpQuote       = 128 // bytes of the refused packet, at most
	icmpHops        = 64
	icmp6FirstQuery = 128
)

var icmp4Errors = []uint8{
	layers.ICMPv4TypeDestinationUnreachable, layers.ICMPv4TypeSourceQuench, layers.ICMPv4TypeRedirect,
	layers.ICMPv4TypeTimeExceeded, layers.ICMPv4TypeParameterProblem,
}

// refuse drops a packet for no route or for its size, and tells its sender. The
// error comes from the address that was asked for.
func (f *Forwarder) refuse(in inner, reason bpf.Reason) Outcome {
	answer := answer6
	mtu := 0
	if in.source.Is4() {
		answer = answer4
	}
	if reason == bpf.DropTooBig {
		mtu = int(f.Edge.Mtu)
	}
	outcome := dropped(reason)
	if reply := answer(in, in.packet[:min(len(in.packet), icmpQuote)], mtu); reply != nil {
		outcome.Frame = f.toHost(in.protocol(), reply)
	}
	return outcome
}

// icmpType is the type of an ICMP packet, or 0 if it is cut short.
func (in *inner) icmpType() uint8 {
	if in.transportAt >= len(in.packet) {
		return 0
	}
	return in.packet[in.transportAt]
}

// answer4 returns the reply unless RFC 1122 forbids one.
func answer4(in inner, quote []byte, mtu int) []byte {
	if in.source.IsUnspecified() || in.fragment&ipFragmentOffset != 0 ||
		in.transport == layers.IPProtocolICMPv4 && slices.Contains(icmp4Errors, in.icmpType()) {
		return nil
	}
	var code uint8 = layers.ICMPv4CodeNet
	if mtu > 0 {
		code = layers.ICMPv4CodeFragmentationNeeded
	}
	return serialize(
		&layers.IPv4{
			Version:  4,
			TTL:      icmpHops,
			Protocol: layers.IPProtocolICMPv4,
			SrcIP:    in.destination.AsSlice(),
			DstIP:    in.source.AsSlice(),
		},
		&layers.ICMPv4{
			TypeCode: layers.CreateICMPv4TypeCode(layers.ICMPv4TypeDestinationUnreachable, code),
			Seq:      uint16(mtu),
		},
		gopacket.Payload(quote))
}

// answer6 returns the reply unless RFC 4443 forbids one.
func answer6(in inner, quote []byte, mtu int) []byte {
	if in.source.IsUnspecified() || in.transport == layers.IPProtocolICMPv6 && in.icmpType() < icmp6FirstQuery {
		return nil
	}
	ip := &layers.IPv6{
		Version:    6,
		HopLimit:   icmpHops,
		NextHeader: layers.IPProtocolICMPv6,
		SrcIP:      in.destination.AsSlice(),
		DstIP:      in.source.AsSlice(),
	}
	noRoute := layers.CreateICMPv6TypeCode(layers.ICMPv6TypeDestinationUnreachable, layers.ICMPv6CodeNoRouteToDst)
	icmp := &layers.ICMPv6{TypeCode: noRoute}
	if mtu > 0 {
		icmp.TypeCode = layers.CreateICMPv6TypeCode(layers.ICMPv6TypePacketTooBig, 0)
	}
	_ = icmp.SetNetworkLayerForChecksum(ip) // it fails only for a layer that is not IP
	return serialize(ip, icmp, gopacket.Payload(binary.BigEndian.AppendUint32(nil, uint32(mtu))), gopacket.Payload(quote))
}
