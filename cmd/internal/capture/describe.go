package capture

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"net"
	"strings"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/wire"
)

// Describe decodes a frame into one line.
func Describe(frame agent.Frame) string {
	parts := []string{frame.Time.Format("15:04:05.000000"), fate(frame)}
	if seal, is := describeSeal(frame.Data); is {
		return strings.Join(append(parts, seal), "  ")
	}
	packet := gopacket.NewPacket(frame.Data, layers.LayerTypeEthernet, gopacket.NoCopy)
	content := inner(packet)
	if h, ok := packet.Layer(wire.LayerType).(*wire.Header); ok {
		parts = append(parts, header(h))
		content = cmp.Or(errand(h), content)
	}
	parts = append(parts, content)
	return strings.Join(parts, "  ")
}

// describeSeal is for a frame that has been dropped unopened.
func describeSeal(data []byte) (text string, isSealed bool) {
	var frame struct {
		Addresses [12]byte
		EtherType uint16
		bpf.Sealed
	}
	size, err := binary.Decode(data, binary.BigEndian, &frame)
	if err != nil || frame.EtherType != bpf.EtherType || frame.Control != bpf.ControlSealed {
		return "", false
	}
	return fmt.Sprintf("[sealed, key %d, counter %d]  %d bytes", frame.Key, frame.Counter, len(data)-size), true
}

// errand says what a frame is for if Spinney itself sent it, and is empty for a host's packet.
func errand(h *wire.Header) string {
	switch uint8(h.Protocol) {
	case bpf.ProtocolCall:
		return "a call to a gateway"
	case bpf.ProtocolProbe:
		return "a probe of its destination"
	case bpf.ProtocolReturned:
		if isAnswer(h) {
			return "a gateway's answer"
		}
		return "a packet that found no path, returned to its ingress"
	default:
		return ""
	}
}

// IsCall reports whether a frame is a call to a gateway, or the answer to one.
func IsCall(frame agent.Frame) bool {
	packet := gopacket.NewPacket(frame.Data, layers.LayerTypeEthernet, gopacket.DecodeOptions{NoCopy: true, Lazy: true})
	h, ok := packet.Layer(wire.LayerType).(*wire.Header)
	return ok && (uint8(h.Protocol) == bpf.ProtocolCall || isAnswer(h))
}

func isAnswer(h *wire.Header) bool {
	start := []byte{bpf.Version, byte(bpf.ControlAnswer)}
	return uint8(h.Protocol) == bpf.ProtocolReturned && bytes.HasPrefix(h.Payload, start)
}

func fate(frame agent.Frame) string {
	switch frame.Fate {
	case bpf.FateSent:
		if frame.Sealed {
			return "sent sealed to " + frame.Neighbour
		}
		return "sent to " + frame.Neighbour
	case bpf.FateDropped:
		return "dropped: " + frame.Reason.String()
	default:
		return "delivered"
	}
}

func header(h *wire.Header) string {
	text := h.Mode.String()
	switch {
	case h.Direction != bpf.DirectionNone:
		text += " " + h.Direction.String()
	case len(h.Hubs) > 0:
		text += fmt.Sprintf(" hubs %d", len(h.Hubs))
	}
	return fmt.Sprintf("[%s, epoch %d, hop limit %d, flow %04x]", text, h.Epoch, h.HopLimit, h.Flow)
}

func inner(packet gopacket.Packet) string {
	network := packet.NetworkLayer()
	if network == nil || len(network.LayerContents()) == 0 {
		return fmt.Sprintf("a frame of %d bytes", len(packet.Data()))
	}
	from := network.NetworkFlow().Src().String()
	to := network.NetworkFlow().Dst().String()
	kind := network.LayerType().String()
	if transport := packet.TransportLayer(); transport != nil && len(transport.LayerContents()) > 0 {
		ports := transport.TransportFlow()
		from = net.JoinHostPort(from, ports.Src().String())
		to = net.JoinHostPort(to, ports.Dst().String())
		kind = transport.LayerType().String()
	} else if icmp, ok := packet.Layer(layers.LayerTypeICMPv4).(*layers.ICMPv4); ok {
		kind = "ICMP " + icmp.TypeCode.String()
	} else if icmp, ok := packet.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6); ok {
		kind = "ICMPv6 " + icmp.TypeCode.String()
	}
	return fmt.Sprintf("%s > %s %s, %d bytes", from, to, kind, len(network.LayerContents())+len(network.LayerPayload()))
}
