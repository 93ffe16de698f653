package model

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/lots"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

const (
	etherTypeAt  = 12
	ethernetSize = 14
)

// A Forwarder is a Node with interfaces: it takes and gives whole frames.
type Forwarder struct {
	Table     *plan.Table
	Links     [][]Link // by port, then parallel link
	Edge      bpf.Edge
	Directory []plan.Entry
	// MACs are the addresses of the interface that frames come in by. With none, it takes every frame.
	MACs [][6]byte
}

// A Link is an interface towards a neighbour.
type Link struct {
	bpf.Link
	Up   bool
	Poor bool // it is not up, and serves as a last resort
}

// An Outcome is a decision and the frame that leaves as a result: one for a
// neighbour, one for the host, or the ICMP error that answers a drop.
type Outcome struct {
	Decision
	Frame []byte
}

func dropped(reason bpf.Reason) Outcome { return Outcome{Decision: drop(reason)} }

// Transit handles a frame of Spinney's type, other than a probe, from a link.
func (f *Forwarder) Transit(frame []byte) Outcome {
	var h wire.Header
	err := h.DecodeFromBytes(frame[ethernetSize:], gopacket.NilDecodeFeedback)
	switch {
	case !f.isForThisHost(frame):
		return dropped(bpf.DropOtherHost)
	case len(frame) < ethernetSize+wire.FixedSize:
		return dropped(bpf.DropTruncated)
	case errors.Is(err, wire.ErrVersion):
		return dropped(bpf.DropBadVersion)
	case h.Mode == bpf.ModeGeocast, uint8(h.Mode) == uint8(bpf.ControlAdvertisement):
		return dropped(bpf.DropGeocastOff) // package geocast is the model of a node that has it on
	case h.Epoch != f.Table.Epoch:
		return dropped(bpf.DropUnknownEpoch)
	case errors.Is(err, wire.ErrMalformed), len(h.Labels) != len(f.Table.Self.Coordinates), !f.Table.Has(h.Mode):
		return dropped(bpf.DropBadHeader)
	case err != nil:
		return dropped(bpf.DropTruncated)
	}
	return f.forward(&h, h.Payload)
}

func (f *Forwarder) forward(h *wire.Header, packet []byte) Outcome {
	lastResort := func(port int) int { return slices.IndexFunc(f.Links[port], func(l Link) bool { return l.Poor }) }
	node := Node{
		Table: f.Table,
		Live:  func(port int) bool { return slices.Contains(f.inUse(port), true) },
		Poor:  func(port int) bool { return lastResort(port) >= 0 },
	}
	switch decision := node.Forward(h); decision.Fate {
	case bpf.FateDelivered:
		if h.Protocol != layers.IPProtocolIPv4 && h.Protocol != layers.IPProtocolIPv6 {
			return dropped(bpf.DropBadProtocol)
		}
		return Outcome{decision, f.toHost(h.Protocol, packet)}
	case bpf.FateSent:
		member := lastResort(decision.Port)
		if node.Live(decision.Port) {
			member = lots.Member(shareOf(node.spread(h)), f.inUse(decision.Port))
		}
		link := f.Links[decision.Port][member]
		return Outcome{decision, onLink(link.Link, wire.EtherType, serialize(h, gopacket.Payload(packet)))}
	default:
		return Outcome{Decision: decision}
	}
}

func (f *Forwarder) inUse(port int) []bool {
	var up []bool
	for _, link := range f.Links[port] {
		up = append(up, link.Up)
	}
	return f.Table.Neighbours[port].Costs.InUse(up)
}

func (f *Forwarder) toHost(protocol layers.IPProtocol, packet []byte) []byte {
	if protocol == layers.IPProtocolIPv4 {
		return onLink(f.Edge.Link, layers.EthernetTypeIPv4, packet)
	}
	return onLink(f.Edge.Link, layers.EthernetTypeIPv6, packet)
}

// onLink adds an Ethernet header. gopacket's would also pad the frame.
func onLink(link bpf.Link, etherType layers.EthernetType, payload []byte) []byte {
	return slices.Concat(link.Addresses[:], binary.BigEndian.AppendUint16(nil, uint16(etherType)), payload)
}

// serialize joins layers that the model itself made, and so knows to be valid.
func serialize(parts ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(buffer, options, parts...); err != nil {
		panic(err)
	}
	return buffer.Bytes()
}
