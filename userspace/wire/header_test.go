package wire_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/userspace/wire"
)

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

func header(mode bpf.Mode, direction bpf.Direction, state wire.State) wire.Header {
	return wire.Header{
		Mode:      mode,
		Epoch:     0x0102,
		Direction: direction,
		Protocol:  layers.IPProtocolIPv4,
		HopLimit:  0x0304,
		Flow:      0x0506,
		Labels:    []wire.Label{{Position: 0xa1a2a3a4, Depth: 7}, {Position: 0xb1b2b3b4, Depth: 8}},
		State:     state,
	}
}

const labels = " 0304 0506 a1a2a3a4 b1b2b3b4 0007 0008 "

// The bytes are written out from docs/wire-format.md. They must never change.
var examples = map[string]wire.Header{
	"01 00 0102 02 00 00 04" + labels: header(bpf.ModeGreedy, 0, wire.State{}),
	"01 01 0102 02 00 01 04" + labels: header(bpf.ModeLFRBeforeRoot, bpf.DirectionUpward, wire.State{}),
	"01 02 0102 02 00 02 04" + labels: header(bpf.ModeLFRAfterRoot, bpf.DirectionDownward, wire.State{}),
	"01 03 0102 02 00 00 04" + labels: header(bpf.ModePrimary, 0, wire.State{}),
	"01 04 0102 02 08 02 04" + labels + "00000010 0000001f": header(bpf.ModeILFR, bpf.DirectionDownward,
		wire.State{Detector: wire.Interval{First: 16, Last: 31}}),
	"01 05 0102 02 0c 00 04" + labels + "00000009 01 00 0000000a 00 01": header(bpf.ModeNFR, 0,
		wire.State{Hubs: []bpf.Hub{{Position: 9, Tree: 1}, {Position: 10, Flags: bpf.HubShortcuts}}}),
	"01 08 0102 02 02 00 04" + labels + "03 01": header(bpf.ModeLayer, 0, wire.State{Layer: bpf.Layer{Tree: 3, Flags: 1}}),
	"01 09 0102 02 10 00 04" + labels + "0000000000000001 0000000000000002": header(bpf.ModeGeocast, 0,
		wire.State{Geocast: bpf.Geocast{Source: 1, Sender: 2}}),
	"01 06 0102 02 44 00 04" + labels + strings.Repeat("00", 68): header(bpf.ModeGravity, 0, wire.State{}),
	"01 07 0102 02 44 00 04" + labels + "0005 0001 c1" + strings.Repeat("00", 63): header(bpf.ModePressure, 0,
		wire.State{Visits: bpf.Visits{Valley: 5, Round: 1, Counters: [64]uint8{0xc1}}}),
}

func TestHeaderBytes(t *testing.T) {
	for text, want := range examples {
		data := unhex(text)
		if got := frame.Ethernet(wire.EtherType, &want)[frame.EthernetSize:]; !bytes.Equal(got, data) {
			t.Errorf("%v: wrote %x, want %x", want.Mode, got, data)
		}
		var got wire.Header
		err := got.DecodeFromBytes(data, gopacket.NilDecodeFeedback)
		got.BaseLayer = (layers.BaseLayer{})
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("read %+v, %v; want %+v", got, err, want)
		}
		for size := range data {
			if err := got.DecodeFromBytes(data[:size], gopacket.NilDecodeFeedback); !errors.Is(err, wire.ErrTruncated) {
				t.Errorf("%v cut to %d bytes: %v", want.Mode, size, err)
			}
		}
	}
}

func TestImpossibleHeaders(t *testing.T) {
	for text, want := range map[string]error{
		"02 00 0102 02 00 00 04": wire.ErrVersion,
		"01 40 0102 02 00 00 04": wire.ErrMalformed, // no such mode
		"01 00 0102 02 00 01 04": wire.ErrMalformed, // greedy has no direction
		"01 01 0102 02 00 00 04": wire.ErrMalformed, // LFR has one
		"01 05 0102 02 07 00 04": wire.ErrMalformed, // part of a hub
		"01 05 0102 02 36 00 04": wire.ErrMalformed, // nine hubs
	} {
		if err := new(wire.Header).DecodeFromBytes(unhex(text+labels+strings.Repeat("00", 80)), gopacket.NilDecodeFeedback); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", text, err, want)
		}
	}
}

func TestGopacketDecodesWholeFrames(t *testing.T) {
	socket := netip.MustParseAddrPort("[fd00::1]:9")
	for want, data := range map[string][]byte{
		"Ethernet Spinney IPv6 UDP Payload": fixture.Wrap(header(bpf.ModeGreedy, 0, wire.State{}),
			frame.UDP(socket, socket, []byte("x"))),
		"Ethernet SpinneyProbe": frame.Ethernet(wire.EtherType, &wire.Probe{Echo: true}),
	} {
		var got []string
		for _, layer := range gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.Default).Layers() {
			got = append(got, layer.LayerType().String())
		}
		if !slices.Equal(got, strings.Fields(want)) {
			t.Errorf("got %v, want %s", got, want)
		}
	}
}

func TestProbeBytes(t *testing.T) {
	// The ID is the start of the SHA-256 of "abc", from FIPS 180.
	want := unhex("0102030405060708 01 81 0000 00000009 ba7816bf8f01cfea 0000000000000007")
	got := frame.Ethernet(0, &wire.Carrier{Cookie: [8]byte{1, 2, 3, 4, 5, 6, 7, 8}}, &wire.Probe{
		Echo:     true,
		Sequence: 9,
		Node:     wire.IDOf("abc"),
		Cookie:   7,
	})
	if !bytes.Equal(got[frame.EthernetSize:], want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func FuzzHeader(f *testing.F) {
	for text := range examples {
		f.Add(unhex(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var h wire.Header
		if h.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil {
			return
		}
		if again := frame.Ethernet(0, &h, gopacket.Payload(h.Payload))[frame.EthernetSize:]; !bytes.Equal(again, data) {
			t.Errorf("%x was written back as %x", data, again)
		}
	})
}
