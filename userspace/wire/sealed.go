package wire

import (
	"encoding/binary"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
)

// LayerTypeSealed is the type of a Sealed.
var LayerTypeSealed = gopacket.RegisterLayerType(int(EtherType)+3, gopacket.LayerTypeMetadata{
	Name: "SpinneySealed", Decoder: gopacket.DecodeFunc(decodeSealed),
})

// A Sealed starts every frame of a sealed link. Its payload is the ciphertext of a Header or a Probe, and of all that follows.
type Sealed struct {
	layers.BaseLayer
	Key     uint16 // its number
	Counter uint64
	Tag     [16]byte
}

// LayerType implements gopacket.Layer.
func (s *Sealed) LayerType() gopacket.LayerType { return LayerTypeSealed }

func isSealed(data []byte) bool {
	return len(data) >= 2 && data[0] == bpf.Version && data[1] == uint8(bpf.ControlSealed)
}

func decodeSealed(data []byte, p gopacket.PacketBuilder) error {
	var sealed bpf.Sealed
	size, err := binary.Decode(data, binary.BigEndian, &sealed)
	if err != nil {
		p.SetTruncated()
		return ErrTruncated
	}
	p.AddLayer(&Sealed{
		BaseLayer: layers.BaseLayer{Contents: data[:size], Payload: data[size:]},
		Key:       sealed.Key,
		Counter:   sealed.Counter,
		Tag:       sealed.Tag,
	})
	return p.NextDecoder(gopacket.LayerTypePayload)
}
