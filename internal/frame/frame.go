// Package frame builds the frames that are put through the programs in test runs.
package frame

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

// EthernetSize is the length of an Ethernet header.
const EthernetSize = 14

// UDP returns a datagram as a host sends it. Both sockets must be of one family.
func UDP(from, to netip.AddrPort, payload []byte) []byte {
	source := from.Addr().AsSlice()
	destination := to.Addr().AsSlice()
	udp := &layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}
	if to.Addr().Is4() {
		ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: source, DstIP: destination}
		_ = udp.SetNetworkLayerForChecksum(ip)
		return Ethernet(layers.EthernetTypeIPv4, ip, udp, gopacket.Payload(payload))
	}
	ip := &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: source, DstIP: destination}
	_ = udp.SetNetworkLayerForChecksum(ip)
	return Ethernet(layers.EthernetTypeIPv6, ip, udp, gopacket.Payload(payload))
}

// Ethernet returns an unpadded frame with no addresses. It panics unless the parts are valid.
func Ethernet(etherType layers.EthernetType, parts ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(buffer, options, parts...); err != nil {
		panic(err)
	}
	return slices.Concat(binary.BigEndian.AppendUint16(make([]byte, EthernetSize-2), uint16(etherType)), buffer.Bytes())
}

// Type returns a frame's EtherType.
func Type(frame []byte) layers.EthernetType {
	return layers.EthernetType(binary.BigEndian.Uint16(frame[EthernetSize-2:]))
}
