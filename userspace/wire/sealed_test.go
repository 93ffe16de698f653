package wire_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/userspace/wire"
)

const (
	seal   = "\x01\x87" + "\x01\x02" + "\x00\x00\x00\x01\x00\x00\x00\x05" + "a tag of 16 byte"
	sealed = seal + "ciphertext"
)

func onEthernet(data string) []byte { return frame.Ethernet(wire.EtherType, gopacket.Payload(data)) }

func TestASealedFrameIsNamed(t *testing.T) {
	for first, data := range map[gopacket.LayerType][]byte{
		layers.LayerTypeEthernet: onEthernet(sealed),
		wire.LayerTypeCarrier:    []byte("a cookie" + sealed),
	} {
		packet := gopacket.NewPacket(data, first, gopacket.Default)
		s, found := packet.Layer(wire.LayerTypeSealed).(*wire.Sealed)
		if !found || packet.ErrorLayer() != nil || packet.Layer(wire.LayerType) != nil {
			t.Fatal(packet)
		}
		if s.Key != 258 || s.Counter != 1<<32+5 || string(s.Tag[:]) != "a tag of 16 byte" || string(s.Payload) != "ciphertext" {
			t.Errorf("%+v", s)
		}
	}
	cut := gopacket.NewPacket(onEthernet(seal[:len(seal)-1]), layers.LayerTypeEthernet, gopacket.Default)
	if cut.ErrorLayer() == nil || !cut.Metadata().Truncated {
		t.Error(cut)
	}
}

func TestWiresharkShowsASealedFrame(t *testing.T) {
	const want = "135 258 4294967301 6120746167206f662031362062797465 63697068657274657874"
	socket := netip.MustParseAddrPort("192.0.2.1:7746")
	fields := "spinney.mode spinney.sealed.key spinney.sealed.counter spinney.sealed.tag spinney.sealed.ciphertext " +
		"spinney.malformed _ws.malformed _ws.lua.error"
	got := dissect(t, fields, [][]byte{onEthernet(sealed), frame.UDP(socket, socket, []byte("a cookie"+sealed)), onEthernet(seal[:20])})
	if got[0] != want || got[1] != want || !strings.HasPrefix(got[2], "135 258 4294967301 1") || strings.Contains(got[2], "Lua") {
		t.Errorf("%q", got)
	}
}
