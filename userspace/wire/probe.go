package wire

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
)

// LayerTypeProbe is the type of a Probe.
var LayerTypeProbe = gopacket.RegisterLayerType(int(EtherType)+1, gopacket.LayerTypeMetadata{
	Name: "SpinneyProbe", Decoder: gopacket.DecodeFunc(decodeProbe),
})

// A NodeID names a node in probes. Unlike its number, it outlasts a plan.
type NodeID = [8]byte

// IDOf returns the ID of the node with this name.
func IDOf(name string) NodeID {
	sum := sha256.Sum256([]byte(name))
	return NodeID(sum[:])
}

// A Probe tests one link. The neighbour's XDP program returns it as an echo.
type Probe struct {
	layers.BaseLayer
	Echo     bool
	Sequence uint32
	Node     NodeID // of the sender of this frame
	Cookie   uint64 // in an echo: what its sender wants on UDP frames
}

// IsProbe reports whether what follows an Ethernet header is a probe or an echo.
func IsProbe(data []byte) bool {
	return len(data) >= 2 && data[0] == bpf.Version &&
		(data[1] == uint8(bpf.ControlProbe) || data[1] == uint8(bpf.ControlEcho))
}

// LayerType implements gopacket.Layer.
func (p *Probe) LayerType() gopacket.LayerType { return LayerTypeProbe }

func decodeProbe(data []byte, p gopacket.PacketBuilder) error {
	var probe bpf.Probe
	size, err := binary.Decode(data, binary.BigEndian, &probe)
	if err != nil {
		p.SetTruncated()
		return ErrTruncated
	}
	p.AddLayer(&Probe{
		BaseLayer: layers.BaseLayer{Contents: data[:size]},
		Echo:      probe.Control == bpf.ControlEcho, Sequence: probe.Sequence, Node: probe.Node, Cookie: probe.Cookie,
	})
	return nil
}

// SerializeTo implements gopacket.SerializableLayer.
func (p *Probe) SerializeTo(b gopacket.SerializeBuffer, _ gopacket.SerializeOptions) error {
	probe := bpf.Probe{
		Version:  bpf.Version,
		Control:  bpf.ControlProbe,
		Sequence: p.Sequence,
		Node:     p.Node,
		Cookie:   p.Cookie,
	}
	if p.Echo {
		probe.Control = bpf.ControlEcho
	}
	room, err := b.PrependBytes(binary.Size(probe))
	if err == nil {
		_, err = binary.Encode(room, binary.BigEndian, probe)
	}
	return err
}
