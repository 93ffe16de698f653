package wire_test

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/userspace/wire"
)

// dissect returns, for each frame, the fields that tshark found in it.
func dissect(t *testing.T, fields string, frames [][]byte) []string {
	var pcap bytes.Buffer
	w := pcapgo.NewWriter(&pcap)
	fixture.Check(t, w.WriteFileHeader(1<<16, layers.LinkTypeEthernet))
	for _, data := range frames {
		fixture.Check(t, w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(data), Length: len(data)}, data))
	}
	script, err := os.Open("../../packaging/spinney.lua")
	fixture.Check(t, err)
	defer func() { _ = script.Close() }()
	tshark := exec.Command(fixture.NeedProgram(t, "tshark"), "-n", "-X", "lua_script:/dev/fd/3", "-r", "-", "-T", "fields")
	for field := range strings.FieldsSeq(fields) {
		tshark.Args = append(tshark.Args, "-e", field)
	}
	tshark.Stdin = &pcap
	tshark.ExtraFiles = []*os.File{script}
	tshark.Dir = "/"
	tshark.Env = []string{"HOME=/nonexistent"}
	if os.Geteuid() == 0 { // for whom some builds run no scripts
		tshark.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	}
	out, err := tshark.Output()
	fixture.Check(t, err)
	var lines []string
	for line := range strings.Lines(string(out)) {
		lines = append(lines, strings.Join(strings.Fields(line), " "))
	}
	if len(lines) != len(frames) {
		t.Fatalf("tshark wrote:\n%s", out)
	}
	return lines
}

// wantFields checks that tshark finds in each frame what its key says.
func wantFields(t *testing.T, fields string, cases map[string][]byte) {
	t.Helper()
	var (
		want   []string
		frames [][]byte
	)
	for values, data := range cases {
		want = append(want, values)
		frames = append(frames, data)
	}
	for i, got := range dissect(t, fields, frames) {
		if got != want[i] {
			t.Errorf("got %q, want %q", got, want[i])
		}
	}
}

func TestWiresharkDissector(t *testing.T) {
	socket := netip.MustParseAddrPort
	ip4 := frame.UDP(socket("10.0.0.1:1"), socket("10.0.0.2:4004"), nil)
	ip6 := frame.UDP(socket("[fd00::1]:1"), socket("[fd00::2]:6006"), nil)
	greedy := fixture.Wrap(header(bpf.ModeGreedy, 0, wire.State{}), ip4)
	const common = "258 772 0xa1a2a3a4,0xb1b2b3b4 7,8 "
	cases := map[string][]byte{
		"0 " + common + "4004": greedy,
		"4 " + common + "0x0000001f 6006": fixture.Wrap(header(bpf.ModeILFR, bpf.DirectionUpward,
			wire.State{Detector: wire.Interval{First: 16, Last: 31}}), ip6),
		"5 " + common + "0x0000000a,0x00000009 4004": fixture.Wrap(header(bpf.ModeNFR, 0,
			wire.State{Hubs: []bpf.Hub{{Position: 9}, {Position: 10}}}), ip4),
		"7 " + common + "5 4004": fixture.Wrap(header(bpf.ModePressure, 0, wire.State{Visits: bpf.Visits{Valley: 5}}), ip4),
		"0 " + common + "7746,4004": frame.UDP(socket("192.0.2.1:50000"), socket("192.0.2.2:7746"),
			append([]byte("a cookie"), greedy[frame.EthernetSize:]...)),
		"129 9": frame.Ethernet(wire.EtherType, &wire.Probe{Echo: true, Sequence: 9}),
	}
	wantFields(t, "spinney.mode spinney.epoch spinney.hop_limit spinney.position spinney.depth "+
		"spinney.detector.last spinney.hub.position spinney.valley spinney.sequence udp.dstport _ws.lua.error", cases)

	var frames [][]byte
	for size := 1; size <= 24; size++ {
		frames = append(frames, greedy[:frame.EthernetSize+size])
	}
	for i, got := range dissect(t, "spinney.malformed _ws.lua.error", frames) {
		if len(strings.Fields(got)) != 1 || strings.Contains(got, "Lua") {
			t.Errorf("cut to %d bytes: %q", i+1, got)
		}
	}
}

// The bytes are written out from docs/wire-format.md.
func TestWiresharkShowsSpinneysOwnFrames(t *testing.T) {
	unhex := func(text string) []byte {
		data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
		fixture.Check(t, err)
		return data
	}
	headerFor := func(protocol string) []byte {
		return unhex("01 00 0001 01 00 00" + protocol + "0040 0000 00000005 0001")
	}
	onLink := func(etherType layers.EthernetType, parts ...[]byte) []byte {
		return frame.Ethernet(etherType, gopacket.Payload(slices.Concat(parts...)))
	}
	socket := netip.MustParseAddrPort
	ip4 := frame.UDP(socket("10.0.0.1:1"), socket("10.0.0.2:4004"), make([]byte, 500))[frame.EthernetSize:]
	ip6 := frame.UDP(socket("[fd00::1]:1"), socket("[fd00::2]:6006"), make([]byte, 500))[frame.EthernetSize:]
	answer := unhex("01 86 000000000000 0000000000000007 0000000000000063")
	returned := unhex("01 85 0001 00000009")
	hello := unhex("01 83 0030 0000000000000001 000000000000002a" + strings.Repeat("00", 32))
	channel := unhex("0000000000000000 01 84 0020" + strings.Repeat("ff", 32))
	echo := unhex("01 81 0002 00000001" + strings.Repeat("00", 16) + "00000000000000ab 0000000000000000")

	cases := map[string][]byte{
		"0,0,134 255,253 99":     onLink(wire.EtherType, headerFor("ff"), headerFor("fd"), answer),
		"0,134 253 99":           onLink(wire.EtherType, headerFor("fd"), answer),
		"0,133 253 10.0.0.2":     onLink(wire.EtherType, headerFor("fd"), returned, ip4[:128]),
		"0,133 253 fd00::2":      onLink(wire.EtherType, headerFor("fd"), returned, ip6[:128]),
		"0 254 6006":             onLink(wire.EtherType, headerFor("fe"), ip6),
		"129 0x00000000000000ab": onLink(wire.EtherType, echo),
		"131 48 42":              onLink(0x88b6, hello),
		"132 32 7746":            frame.UDP(socket("192.0.2.1:7746"), socket("192.0.2.2:7746"), channel),
	}
	wantFields(t, "spinney.mode spinney.protocol spinney.answer.called_at spinney.plan.active spinney.length "+
		"spinney.hello.sequence spinney.returned.dst spinney.returned.dst6 udp.dstport "+
		"spinney.malformed _ws.malformed _ws.lua.error", cases)
}
