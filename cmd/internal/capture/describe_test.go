package capture_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/cmd/internal/capture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/wire"
)

// The numbers are those of docs/wire-format.md.
func TestDescribeSaysWhatAFrameCarries(t *testing.T) {
	socket := netip.MustParseAddrPort
	packet := frame.UDP(socket("10.0.0.1:1"), socket("10.0.0.2:4004"), make([]byte, 100))[frame.EthernetSize:]
	for _, c := range []struct {
		protocol layers.IPProtocol
		payload  []byte
		want     string
	}{
		{4, packet, "10.0.0.1:1 > 10.0.0.2:4004 UDP, 128 bytes"},
		{253, []byte{1, 0x85}, "a packet that found no path, returned to its ingress"},
		{253, []byte{1, 0x86}, "a gateway's answer"},
		{254, packet, "a probe of its destination"},
		{255, []byte{1, 0}, "a call to a gateway"},
		{200, packet, "a frame of 154 bytes"},
	} {
		header := &wire.Header{Epoch: 3, HopLimit: 9, Flow: 0xab, Protocol: c.protocol}
		data := frame.Ethernet(wire.EtherType, header, gopacket.Payload(c.payload))
		got := capture.Describe(agent.Frame{Fate: bpf.FateSent, Neighbour: "b", Data: data})
		want := "sent to b  [greedy, epoch 3, hop limit 9, flow 00ab]  " + c.want
		if !strings.HasSuffix(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
