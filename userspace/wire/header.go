// Package wire reads and writes Spinney's header, as a gopacket layer. Importing
// it makes gopacket decode Ethernet frames of Spinney's type.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"unsafe"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
)

// EtherType marks Spinney's frames. It is the first local experimental type.
const EtherType = layers.EthernetType(bpf.EtherType)

// Sizes in bytes.
const (
	FixedSize = int(unsafe.Sizeof(bpf.Header{})) // of the part before the labels
	LabelSize = 4 + 2
)

// Decoding fails with one of these.
var (
	ErrTruncated = errors.New("the frame ends inside the Spinney header")
	ErrVersion   = errors.New("unknown version of the Spinney header")
	ErrMalformed = errors.New("the Spinney header's direction or state does not fit its mode")
)

// LayerType is the type of a Header.
var LayerType = gopacket.RegisterLayerType(int(EtherType), gopacket.LayerTypeMetadata{
	Name: "Spinney", Decoder: gopacket.DecodeFunc(decode),
})

func init() {
	layers.EthernetTypeMetadata[EtherType] = layers.EnumMetadata{
		DecodeWith: gopacket.DecodeFunc(decode), Name: "Spinney", LayerType: LayerType,
	}
}

// A Label is a coordinate in the form that fits a header.
type Label struct {
	Position uint32 // in the tree's preorder
	Depth    uint16
}

// A Header stands between the Ethernet header and an IP packet.
type Header struct {
	layers.BaseLayer
	Mode      bpf.Mode
	Epoch     uint16
	Direction bpf.Direction
	Protocol  layers.IPProtocol // IPv4 or IPv6
	HopLimit  uint16
	Flow      uint16
	Labels    []Label // of the destination, one for each tree
	State
}

// LayerType implements gopacket.Layer.
func (h *Header) LayerType() gopacket.LayerType { return LayerType }

// CanDecode implements gopacket.DecodingLayer.
func (h *Header) CanDecode() gopacket.LayerClass { return LayerType }

// NextLayerType implements gopacket.DecodingLayer.
func (h *Header) NextLayerType() gopacket.LayerType { return h.Protocol.LayerType() }

// Size is the header's length on the wire.
func (h *Header) Size() int { return FixedSize + len(h.Labels)*LabelSize + h.StateSize() }

// StateSize is the length of the part that only recovery needs.
func (h *Header) StateSize() int { return h.size(h.Mode) }

func decode(data []byte, p gopacket.PacketBuilder) error {
	if IsProbe(data) {
		return decodeProbe(data, p)
	}
	if isSealed(data) {
		return decodeSealed(data, p)
	}
	h := &Header{}
	if err := h.DecodeFromBytes(data, p); err != nil {
		return err
	}
	p.AddLayer(h)
	return p.NextDecoder(h.Protocol)
}

// DecodeFromBytes implements gopacket.DecodingLayer. If the fixed part is there,
// its fields and the number of labels are set even when there is an error.
func (h *Header) DecodeFromBytes(data []byte, feedback gopacket.DecodeFeedback) error {
	var fixed bpf.Header
	if _, err := binary.Decode(data, binary.BigEndian, &fixed); err != nil {
		feedback.SetTruncated()
		return ErrTruncated
	}
	*h = Header{
		Mode: fixed.Mode, Epoch: fixed.Epoch, Direction: fixed.Direction,
		Protocol: layers.IPProtocol(fixed.Protocol), HopLimit: fixed.HopLimit, Flow: fixed.Flow,
		Labels: make([]Label, fixed.Labels),
	}
	stateAt := FixedSize + len(h.Labels)*LabelSize
	size := stateAt + int(fixed.StateSize)
	switch {
	case fixed.Version != bpf.Version:
		return fmt.Errorf("%w: %d", ErrVersion, fixed.Version)
	case !wellFormed(fixed):
		return ErrMalformed
	case len(data) < size:
		feedback.SetTruncated()
		return ErrTruncated
	}
	positions := data[FixedSize:]
	depths := data[FixedSize+4*len(h.Labels):]
	for i := range h.Labels {
		h.Labels[i] = Label{binary.BigEndian.Uint32(positions[4*i:]), binary.BigEndian.Uint16(depths[2*i:])}
	}
	h.BaseLayer = layers.BaseLayer{Contents: data[:size], Payload: data[size:]}
	return h.decode(h.Mode, data[stateAt:size])
}

// SerializeTo implements gopacket.SerializableLayer.
func (h *Header) SerializeTo(b gopacket.SerializeBuffer, _ gopacket.SerializeOptions) error {
	fixed := bpf.Header{
		Version: bpf.Version, Mode: h.Mode, Epoch: h.Epoch, Labels: uint8(len(h.Labels)),
		StateSize: uint8(h.size(h.Mode)), Direction: h.Direction, Protocol: uint8(h.Protocol),
		HopLimit: h.HopLimit, Flow: h.Flow,
	}
	if int(fixed.Labels) != len(h.Labels) || len(h.Hubs) > bpf.MaxHubs || !wellFormed(fixed) {
		return ErrMalformed
	}
	room, err := b.PrependBytes(h.Size())
	if err != nil {
		return err
	}
	if room, err = binary.Append(room[:0], binary.BigEndian, fixed); err != nil {
		return err
	}
	_, err = h.append(AppendLabels(room, h.Labels), h.Mode)
	return err
}

// AppendLabels appends labels as they stand in a header: the positions, then the depths.
func AppendLabels(b []byte, labels []Label) []byte {
	for _, label := range labels {
		b = binary.BigEndian.AppendUint32(b, label.Position)
	}
	for _, label := range labels {
		b = binary.BigEndian.AppendUint16(b, label.Depth)
	}
	return b
}
