package wire

import (
	"net/netip"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

// cookieSize is the length of what precedes the header in a UDP datagram.
const cookieSize = 8

// LayerTypeCarrier is the type of a Carrier. It is the payload of datagrams to a
// link's port: give it to layers.RegisterUDPPortLayerType.
var LayerTypeCarrier = gopacket.RegisterLayerType(int(EtherType)+2, gopacket.LayerTypeMetadata{
	Name: "SpinneyCarrier", Decoder: gopacket.DecodeFunc(decodeCarrier),
})

// A Carrier starts a UDP datagram that holds a Header, a Probe or a Sealed.
type Carrier struct {
	layers.BaseLayer
	Cookie [cookieSize]byte // the receiver's; but in a probe, the sender's
}

// CarrierSize is what the UDP carrier adds on a link with this address, or 0 if
// the address is not valid.
func CarrierSize(addr netip.Addr) int {
	const ipv4, ipv6, udp = 20, 40, 8
	switch {
	case addr.Is4():
		return ipv4 + udp + cookieSize
	case addr.Is6():
		return ipv6 + udp + cookieSize
	default:
		return 0
	}
}

// LayerType implements gopacket.Layer.
func (c *Carrier) LayerType() gopacket.LayerType { return LayerTypeCarrier }

func decodeCarrier(data []byte, p gopacket.PacketBuilder) error {
	if len(data) < cookieSize {
		p.SetTruncated()
		return ErrTruncated
	}
	p.AddLayer(&Carrier{layers.BaseLayer{Contents: data[:cookieSize], Payload: data[cookieSize:]}, [cookieSize]byte(data)})
	return p.NextDecoder(LayerType)
}

// SerializeTo implements gopacket.SerializableLayer.
func (c *Carrier) SerializeTo(b gopacket.SerializeBuffer, _ gopacket.SerializeOptions) error {
	room, err := b.PrependBytes(cookieSize)
	copy(room, c.Cookie[:])
	return err
}
