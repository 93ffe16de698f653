package conformance

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/model"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

var addr = netip.MustParseAddr

func dropOf(reason bpf.Reason) model.Outcome {
	return model.Outcome{Decision: model.Decision{Fate: bpf.FateDropped, Reason: reason}}
}

// hub is the middle of a star, with each prefix behind another leaf.
func (b *bench) hub() (twin, *plan.Plan) {
	p := fixture.Plan(b, fixture.Generate(b, "star:6"), plan.Options{})
	tw := b.twin(p, 0, allUp, false)
	tw.direct(p, func(prefix int) int { return 1 + prefix })
	return tw, p
}

func TestTheLongestPrefixWins(t *testing.T) {
	tw, _ := newBench(t).hub()
	for to, port := range map[string]int{"10.1.2.3": 0, "fd00::3": 1, "10.1.2.4": 2, "10.1.200.1": 3, "fd00::4": 4} {
		if got := tw.ingress(datagram(addr(to), 1, 1)); got.Fate != bpf.FateSent || got.Port != port {
			t.Errorf("%s: %+v", to, got.Decision)
		}
	}
}

func (b *bench) refusals() {
	tw, p := b.hub()
	for _, c := range []struct {
		frame  []byte
		reason bpf.Reason
		icmp   string
	}{
		{datagram(addr("10.1.2.3"), 1, 1400-28), bpf.DropNone, ""},
		{datagram(addr("10.1.2.3"), 1, 1401-28), bpf.DropTooBig, "DestinationUnreachable(FragmentationNeeded)"},
		{datagram(addr("fd00::3"), 1, 1401-48), bpf.DropTooBig, "PacketTooBig"},
		{datagram(addr("10.2.0.2"), 1, 5), bpf.DropNoRoute, "DestinationUnreachable(Net)"},
		{datagram(addr("fd01::2"), 1, 5), bpf.DropNoRoute, "DestinationUnreachable(NoRouteToDst)"},
		{datagram(addr("224.0.0.5"), 1, 5), bpf.DropNotUnicast, ""},
		// A host behind the edge can forge neither a frame nor a probe.
		{fixture.Wrap(wire.Header{Epoch: 1, HopLimit: 9, Labels: p.Labels(1)}, datagram(addr("10.1.2.3"), 1, 5)), bpf.DropNotIP, ""},
		{frame.Ethernet(wire.EtherType, &wire.Probe{}), bpf.DropNotIP, ""},
	} {
		got := tw.ingress(c.frame)
		icmp := ""
		for _, layer := range gopacket.NewPacket(got.Frame, layers.LayerTypeEthernet, gopacket.Default).Layers() {
			switch layer := layer.(type) {
			case *layers.ICMPv4:
				icmp = layer.TypeCode.String()
			case *layers.ICMPv6:
				icmp = layer.TypeCode.String()
			}
		}
		if got.Reason != c.reason || icmp != c.icmp {
			b.Errorf("got %v and %q, want %v and %q", got.Reason, icmp, c.reason, c.icmp)
		}
	}
}

func TestAnErrorIsNotAnsweredWithAnError(t *testing.T) {
	tw, _ := newBench(t).hub()
	for _, to := range []string{"10.2.0.2", "fd01::2"} {
		if second := tw.ingress(tw.ingress(datagram(addr(to), 1, 5)).Frame); second.Reason != bpf.DropNoRoute || second.Frame != nil {
			t.Errorf("%s: %+v", to, second)
		}
	}
}

func TestOtherTrafficPassesUntouched(t *testing.T) {
	tw, _ := newBench(t).hub()
	for _, data := range [][]byte{datagram(addr("10.1.2.3"), 22, 5), datagram(addr("fd00::3"), 22, 5), frame.Ethernet(layers.EthernetTypeARP, gopacket.Payload("who"))} {
		for _, program := range []*ebpf.Program{tw.xdp.Transit, tw.xdp.Tunnel} {
			if verdict, out, err := loader.Run(program, data); err != nil || verdict != loader.Pass || !bytes.Equal(out, data) {
				t.Errorf("%x: verdict %d, %x, %v", data, verdict, out, err)
			}
		}
	}
}

// kernelDrops reaches the reasons that the model cannot have.
func (b *bench) kernelDrops() {
	p := fixture.Plan(b, fixture.Generate(b, "ring:60"), plan.Options{Scheme: plan.RRL}) // for its long header
	tw := b.twin(p, 0, allUp, false)
	tw.direct(p, func(int) int { return 1 })
	packet := datagram(addr("10.1.2.3"), 1, 5)
	b.expect(tw.xdp.Transit, frame.Ethernet(wire.EtherType, &wire.Probe{}), dropOf(bpf.DropUnknownPeer))

	// Metadata in front of a frame takes from its headroom.
	const metadata = 32
	context := struct{ Data, End, Meta, Ingress, Queue, Egress uint32 }{
		Data: metadata,
		End:  uint32(metadata + len(packet)),
	}
	_, err := tw.xdp.Ingress.Run(&ebpf.RunOptions{Data: append(make([]byte, metadata), packet...), Context: context})
	if reason := b.dropped(); err != nil || reason != bpf.DropNoHeadroom {
		b.Errorf("with no headroom: %v, %v", reason, err)
	}

	// The kernel empties a jump table that no process or pin holds, a little later.
	transit, err := tw.xdp.Transit.Clone()
	fixture.Check(b, err)
	defer func() { _ = transit.Close() }()
	tw.xdp.Close()
	spent := fixture.Wrap(wire.Header{Epoch: 1, Labels: p.Labels(1)}, packet)
	fixture.Eventually(b, "the jump table is emptied", func() bool {
		_, _, err := loader.Run(transit, spent)
		return err == nil && b.dropped() == bpf.DropNoProgram
	})
}
