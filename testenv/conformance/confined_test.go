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
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/wire"
)

const leafsHost, leafsNode = 0x1122334455667788, 0x0102030405060708

func (g *guarded) leaf() loader.Leaf {
	return loader.Leaf{
		Node: [8]byte(binary.BigEndian.AppendUint64(nil, leafsNode)),
		Host: leafsHost,
		Senders: map[netip.Prefix]bool{
			netip.MustParsePrefix("10.8.0.0/16"): true,
			netip.MustParsePrefix("10.8.8.0/24"): false,
			netip.MustParsePrefix("10.8.8.8/32"): true,
			netip.MustParsePrefix("fd08::/64"):   true,
			netip.MustParsePrefix("a09::/16"):    true, // the bytes of 10.9.0.0/16
		},
		Places: []loader.Place{{Epoch: 1, Position: 0x01020304}, {Epoch: 2, Position: 0x05060708}},
	}
}

func packetFrom(source string) []byte {
	from := netip.AddrPortFrom(addr(source), 1)
	return frame.UDP(from, netip.AddrPortFrom(from.Addr().Next(), 9), nil)[frame.EthernetSize:]
}

// A leafsFrame is one that a leaf may send, or may not.
type leafsFrame struct {
	about string
	own   bool
	data  []byte
}

func (g *guarded) leafsFrames() []leafsFrame {
	const ipv4, ipv6 = uint8(layers.IPProtocolIPv4), uint8(layers.IPProtocolIPv6)
	with := func(h wire.Header, protocol uint8, payload []byte) []byte {
		h.Protocol = layers.IPProtocol(protocol)
		return frame.Ethernet(wire.EtherType, &h, gopacket.Payload(payload))
	}
	greedy := wire.Header{Epoch: 1, HopLimit: 9, Labels: g.plan.Labels(2)}
	pressed := greedy
	pressed.Mode = bpf.ModePressure
	pressedOverOwn := with(pressed, ipv4, packetFrom("10.7.0.1"))
	copy(pressedOverOwn[frame.EthernetSize+greedy.Size():], packetFrom("10.8.0.1"))
	answer := func(control uint8, gateway uint64) []byte {
		return slices.Concat([]byte{1, control, 7: 0}, binary.BigEndian.AppendUint64(nil, gateway), make([]byte, 8))
	}
	ownAnswer := answer(uint8(bpf.ControlAnswer), leafsHost)
	call := func(epoch uint16, position uint32) []byte {
		back := wire.Header{Epoch: epoch, Labels: []wire.Label{{Position: position}}}
		return with(greedy, bpf.ProtocolCall, with(back, bpf.ProtocolReturned, ownAnswer)[frame.EthernetSize:])
	}
	return []leafsFrame{
		{"from its prefix", true, with(greedy, ipv4, packetFrom("10.8.0.1"))},
		{"from its IPv6 prefix", true, with(greedy, ipv6, packetFrom("fd08::1"))},
		{"from its address in the pool", true, with(greedy, ipv4, packetFrom("10.8.8.8"))},
		{"from another's in the pool", false, with(greedy, ipv4, packetFrom("10.8.8.9"))},
		{"from elsewhere", false, with(greedy, ipv4, packetFrom("10.7.0.1"))},
		{"from elsewhere in IPv6", false, with(greedy, ipv6, packetFrom("fd08:0:0:1::1"))},
		{"from the other family's prefix", false, with(greedy, ipv4, packetFrom("10.9.0.1"))},
		{"IPv4 that is said to be IPv6", false, with(greedy, ipv6, packetFrom("10.8.0.1"))},
		{"IPv6 that is said to be IPv4", false, with(greedy, ipv4, packetFrom("fd08::1"))},
		{"of no known protocol", false, with(greedy, 17, packetFrom("10.8.0.1"))},
		{"cut inside its source", false, with(greedy, ipv6, packetFrom("fd08::1")[:23])},
		{"with no packet", false, with(greedy, ipv4, nil)},
		{"in recovery", true, with(pressed, ipv4, packetFrom("10.8.0.1"))},
		{"with its own address only in the state", false, pressedOverOwn},
		{"its probe of a destination", true, with(greedy, bpf.ProtocolProbe, packetFrom("10.8.0.1"))},
		{"another's probe", false, with(greedy, bpf.ProtocolProbe, packetFrom("10.7.0.1"))},
		{"its answer", true, with(greedy, bpf.ProtocolReturned, ownAnswer)},
		{"another's answer", false, with(greedy, bpf.ProtocolReturned, answer(uint8(bpf.ControlAnswer), leafsHost+1))},
		{"half an answer", false, with(greedy, bpf.ProtocolReturned, ownAnswer[:16])},
		{"a returned packet", false, with(greedy, bpf.ProtocolReturned, answer(uint8(bpf.ControlReturned), leafsHost))},
		{"its call", true, call(1, 0x01020304)},
		{"its call in the other plan", true, call(2, 0x05060708)},
		{"a call from its place in the wrong plan", false, call(2, 0x01020304)},
		{"another's call", false, call(1, 0x01020305)},
		{"half a call", false, with(greedy, bpf.ProtocolCall, ownAnswer[:15])},
	}
}

func TestALeafSendsOnlyWhatIsItsOwn(t *testing.T) {
	for _, ethernetOnly := range []bool{false, true} { // where the ladder takes what the guards let in
		g := newGuardedWith(t, "line:3", 1, ethernetOnly)
		out := g.link(ethernet, 0)
		g.sendBy(out)
		for _, c := range carriers {
			if ethernetOnly && c.IsValid() {
				continue
			}
			g.confines(g.link(c, bpf.GuardLeaf), out)
			g.confines(g.link(c, bpf.GuardLeaf|sealedLink), out)
		}
	}
}

func (g *guarded) confines(n, out *neighbour) {
	refused := dropOf(bpf.DropNotLeafs)
	frames := g.leafsFrames()
	fixture.Check(g, g.guards.SetLeaves(map[int]loader.Leaf{out.slot: g.leaf()}))
	g.hear(n, n.sends(frames[0].data), refused) // as another link's

	fixture.Check(g, g.guards.SetLeaves(map[int]loader.Leaf{n.slot: g.leaf()}))
	for _, f := range frames {
		want := refused
		if f.own {
			want = g.model.Transit(bytes.Clone(f.data))
		}
		if _, reason := g.run(n, n.sends(f.data)); reason != want.Reason {
			g.Fatalf("a frame %s was dropped as %v", f.about, reason)
		}
		g.hear(n, n.sends(f.data), want)
	}
	g.confinesGeocast(n)
	if verdict, reason := g.run(n, n.sends(probeOf(wire.Probe{}, 0))); verdict != loader.Redirect {
		g.Errorf("its link's probe was dropped as %v", reason)
	}

	narrower := g.leaf()
	narrower.Places = narrower.Places[1:]
	delete(narrower.Senders, netip.MustParsePrefix("10.8.0.0/16"))
	fixture.Check(g, g.guards.SetLeaves(map[int]loader.Leaf{n.slot: narrower}))
	for about, own := range map[string]bool{"from its prefix": false, "its call": false, "its call in the other plan": true} {
		f := frames[slices.IndexFunc(frames, func(f leafsFrame) bool { return f.about == about })]
		if _, reason := g.run(n, n.sends(f.data)); (reason == bpf.DropNone) != own {
			g.Errorf("after a change, a frame %s was dropped as %v", about, reason)
		}
	}
}

// This table has geocast off, which only a frame that has passed the guard can find.
func (g *guarded) confinesGeocast(n *neighbour) {
	try := func(source, sender geocast.ID, from string, want bpf.Reason) {
		g.Helper()
		state := wire.State{Geocast: bpf.Geocast{Source: uint64(source), Sender: uint64(sender)}}
		packet := append(make([]byte, frame.EthernetSize), packetFrom(from)...)
		g.hear(n, n.sends(fixture.Wrap(wire.Header{Mode: bpf.ModeGeocast, HopLimit: 9, State: state}, packet)), dropOf(want))
	}
	try(leafsNode, leafsNode, "fd08::1", bpf.DropNotLeafs)
	n.report.Guard |= bpf.GuardLeafGeocasts
	try(leafsNode, leafsNode, "fd08::1", bpf.DropGeocastOff)
	try(leafsNode, leafsNode, "fd09::1", bpf.DropNotLeafs)
	try(leafsNode+1, leafsNode, "fd08::1", bpf.DropNotLeafs)
	try(leafsNode, leafsNode+1, "fd08::1", bpf.DropNotLeafs)
}
