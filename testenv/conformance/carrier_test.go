package conformance

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/wire"
)

const testRunIfindex = 1

func carried(from, to netip.AddrPort, cookie uint64, inner []byte) []byte {
	return frame.UDP(from, to, slices.Concat(binary.NativeEndian.AppendUint64(nil, cookie), inner[frame.EthernetSize:]))
}

func TestUDPCarrier(t *testing.T) {
	for _, ends := range [][2]string{{"192.0.2.1:7746", "192.0.2.2:99"}, {"[2001:db8::1]:7746", "[2001:db8::2]:99"}} {
		local := netip.MustParseAddrPort(ends[0])
		remote := netip.MustParseAddrPort(ends[1])
		tw, p := newBench(t).hub()
		slot, peer, err := tw.kernel.Claim(loader.Endpoint{Ifindex: testRunIfindex, Local: local, Remote: remote})
		fixture.Check(t, err)
		inner := fixture.Wrap(wire.Header{Epoch: 1, HopLimit: 9, Flow: 0x1234, Labels: p.Labels(1)},
			datagram(addr("10.1.2.3"), 1, 5))
		onward := tw.model.Transit(inner)

		tw.expect(tw.xdp.Tunnel, carried(remote, local, peer.Cookie, inner), onward)
		tw.expect(tw.xdp.Tunnel, carried(remote, local, peer.Cookie+1, inner), dropOf(bpf.DropUnknownPeer))
		tw.expect(tw.xdp.Tunnel, carried(netip.AddrPortFrom(remote.Addr().Next(), 99), local, peer.Cookie, inner), dropOf(bpf.DropUnknownPeer))
		tw.expect(tw.xdp.Tunnel, inner, dropOf(bpf.DropUnknownPeer))
		tw.expect(tw.xdp.Tunnel, carried(remote, local, peer.Cookie, inner[:20]), dropOf(bpf.DropTruncated))

		peer.Echo.Cookie = 77
		tw.xdp.SetLink(0, 0, bpf.Link{Ifindex: 2, Slot: uint16(slot), Udp: true})
		_, out, err := loader.Run(tw.xdp.Transit, inner)
		fixture.Check(t, err)
		got := gopacket.NewPacket(out, layers.LayerTypeEthernet, gopacket.Default)
		want := gopacket.NewPacket(carried(netip.AddrPortFrom(local.Addr(), 0xd234), remote, 77, onward.Frame),
			layers.LayerTypeEthernet, gopacket.Default)
		if got.ErrorLayer() != nil || got.NetworkLayer().NetworkFlow() != want.NetworkLayer().NetworkFlow() ||
			got.TransportLayer().TransportFlow() != want.TransportLayer().TransportFlow() ||
			!bytes.Equal(got.TransportLayer().LayerPayload(), want.TransportLayer().LayerPayload()) {
			t.Errorf("got %v\nwant %v", got, want)
		}
	}
}

func TestProbesAreTurnedRoundAndEchoesNoted(t *testing.T) {
	tw, _ := newBench(t).hub()
	_, peer, err := tw.kernel.Claim(loader.Endpoint{Ifindex: testRunIfindex})
	fixture.Check(t, err)
	peer.OwnMac = [6]byte{2, 2, 2, 2, 2, 2}
	probe := frame.Ethernet(wire.EtherType, &wire.Probe{Sequence: 7, Node: wire.IDOf("1")})
	echo := frame.Ethernet(wire.EtherType, &wire.Probe{Echo: true, Sequence: 7, Node: wire.IDOf("0")})
	copy(probe, "\xff\xff\xff\xff\xff\xffsender")
	copy(echo, "sender\x02\x02\x02\x02\x02\x02")
	if verdict, out, err := loader.Run(tw.xdp.Transit, probe); err != nil || verdict != loader.Redirect || !bytes.Equal(out, echo) {
		t.Errorf("verdict %d, %x, %v", verdict, out, err)
	}
	if _, _, err := loader.Run(tw.xdp.Transit, echo); err != nil || peer.Echo.Node != wire.IDOf("0") || peer.Echo.Mac != peer.OwnMac || tw.dropped() != bpf.DropNone {
		t.Errorf("%+v, %v", peer.Echo, err)
	}
}
