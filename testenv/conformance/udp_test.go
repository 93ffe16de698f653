package conformance

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"
	"net/netip"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/wire"
)

var near, far = netip.MustParseAddrPort("192.0.2.1:7746"), netip.MustParseAddrPort("192.0.2.2:99")

// withDS lets gopacket set the field, and the checksum.
func withDS(t testing.TB, ethernet []byte, ds uint8) []byte {
	packet := gopacket.NewPacket(ethernet, layers.LayerTypeEthernet, gopacket.Default)
	if ip, ok := packet.NetworkLayer().(*layers.IPv4); ok {
		ip.TOS = ds
		return frame.Ethernet(layers.EthernetTypeIPv4, ip, gopacket.Payload(ip.Payload))
	}
	ip, ok := packet.NetworkLayer().(*layers.IPv6)
	if !ok {
		t.Fatalf("%v", packet)
	}
	ip.TrafficClass = ds
	return frame.Ethernet(layers.EthernetTypeIPv6, ip, gopacket.Payload(ip.Payload))
}

// congestionDrop goes through figure 4 of RFC 6040.
func (b *bench) congestionDrop() {
	const notECT, ect1, ect0, ce, dropped, expedited = 0, 1, 2, 3, 4, 46 << 2
	want := [4][4]uint8{ // by the inner field, and then the outer
		notECT: {notECT: notECT, ect0: notECT, ect1: notECT, ce: dropped},
		ect0:   {notECT: ect0, ect0: ect0, ect1: ect1, ce: ce},
		ect1:   {notECT: ect1, ect0: ect1, ect1: ect1, ce: ce},
		ce:     {notECT: ce, ect0: ce, ect1: ce, ce: ce},
	}
	tw, p := b.hub()
	_, peer, err := tw.kernel.Claim(loader.Endpoint{Ifindex: testRunIfindex, Local: near, Remote: far})
	fixture.Check(b, err)
	for _, to := range []string{"10.1.2.3", "fd00::3"} {
		marked := func(ecn uint8) []byte {
			return fixture.Wrap(wire.Header{Epoch: 1, HopLimit: 9, Labels: p.Labels(1)},
				withDS(b, datagram(addr(to), 1, 40), expedited|ecn))
		}
		for i := range uint8(16) {
			inner := i / 4
			outer := i % 4
			outcome := dropOf(bpf.DropCongested)
			if result := want[inner][outer]; result != dropped {
				outcome = tw.model.Transit(marked(result))
			}
			tw.expect(tw.xdp.Tunnel, withDS(b, carried(far, near, peer.Cookie, marked(inner)), outer), outcome)
		}
	}
}

func TestTheOuterHeaderHasTheDSField(t *testing.T) {
	tw, p := newBench(t).hub()
	slot, _, err := tw.kernel.Claim(loader.Endpoint{Ifindex: testRunIfindex, Local: near, Remote: far})
	fixture.Check(t, err)
	tw.xdp.SetLink(0, 0, bpf.Link{Ifindex: 2, Slot: uint16(slot), Udp: true})
	for plan, want := range map[uint64]uint8{0: 0xb8, 1: 0xba} { // a released neighbour gets no ECN
		for _, to := range []string{"10.1.2.3", "fd00::3"} {
			tw.kernel.Report(slot).Plans[0] = plan
			inner := fixture.Wrap(wire.Header{Epoch: 1, HopLimit: 9, Labels: p.Labels(1)},
				withDS(t, datagram(addr(to), 1, 40), 0xba))
			_, out, err := loader.Run(tw.xdp.Transit, inner)
			if err != nil || out[frame.EthernetSize+1] != want || !bytes.Equal(out[12:], withDS(t, out, want)[12:]) {
				t.Errorf("%x, %v", out, err)
			}
		}
	}
}

func TestAnEchoGoesToTheNextHopAndOnlyTheNeighbourChangesTheCookie(t *testing.T) {
	tw, _ := newBench(t).hub()
	_, peer, err := tw.kernel.Claim(loader.Endpoint{Ifindex: testRunIfindex, Local: near, Remote: far})
	fixture.Check(t, err)
	probe := func(wants, knows uint64) []byte {
		sent := carried(far, near, wants, frame.Ethernet(wire.EtherType, &wire.Probe{Cookie: bits.ReverseBytes64(knows)}))
		copy(sent[6:], "forger")
		return sent
	}
	tw.expect(tw.xdp.Tunnel, probe(5, 0), dropOf(bpf.DropUnknownPeer))
	peer.NextHop = [6]byte([]byte("router"))
	verdict, out, err := loader.Run(tw.xdp.Tunnel, probe(5, 0))
	if err != nil || verdict != loader.Redirect || string(out[:6]) != "router" || out[frame.EthernetSize+1] != 0xc0 || peer.Echo.Cookie != 0 {
		t.Errorf("%x, %v, and the cookie is %d", out, err, peer.Echo.Cookie)
	}
	if _, _, err := loader.Run(tw.xdp.Tunnel, probe(6, peer.Cookie)); err != nil || peer.Echo.Cookie != 6 {
		t.Errorf("%v, and the cookie is %d", err, peer.Echo.Cookie)
	}
}

func (b *bench) deadDestination() {
	tw, p := b.hub()
	tw.direct(p, func(int) int { return 1 })
	shared := tw.kernel.Shared()
	position := bits.ReverseBytes32(p.Labels(1)[0].Position)
	mark := &shared.Marks[bpf.MarkPlace(position)]
	shared.Suspecting = 1
	mark.Position = position
	mark.Until = math.MaxInt64
	defer func() { shared.Suspecting = 0 }()
	for to, want := range map[string]uint16{"10.1.2.3": 3<<8 | 1, "fd00::3": 1<<8 | 3} { // host, or address, unreachable
		_, out, err := loader.Run(tw.xdp.Ingress, datagram(addr(to), 1, 5))
		icmp := gopacket.NewPacket(out, layers.LayerTypeEthernet, gopacket.Default).NetworkLayer().LayerPayload()
		if reason := b.dropped(); err != nil || reason != bpf.DropUnreachable || binary.BigEndian.Uint16(icmp) != want || mark.Used == 0 {
			b.Errorf("%x, %v, %v", out, reason, err)
		}
	}
	mark.Until = 1 // it has lapsed
	tw.ingress(datagram(addr("10.1.2.3"), 1, 5))
}
