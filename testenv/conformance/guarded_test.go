package conformance

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/model"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

const sealedLink = bpf.GuardOpens | bpf.GuardSeals | bpf.GuardRefusesClear

// guardsReasons are the drops that only a guarded node has.
var guardsReasons = []bpf.Reason{bpf.DropForged, bpf.DropReplayed, bpf.DropUnsealed, bpf.DropNoKey, bpf.DropNotLeafs}

// A carrier is this node's end of a link. That of Ethernet is not valid.
type carrier = netip.AddrPort

var (
	ethernet carrier
	carriers = []carrier{ethernet, near, netip.MustParseAddrPort("[2001:db8::1]:7746")}
)

// A guarded is a joined node with its guards, on an interface that looks up every sender.
type guarded struct {
	twin
	plan   *plan.Plan
	guards *loader.Guards
	links  int
}

func newGuarded(t *testing.T) *guarded { return newGuardedWith(t, "line:3", 1, false) }

func newGuardedWith(t *testing.T, topology string, node int, ethernetOnly bool) *guarded {
	b := newBenchWith(t, loader.NodeOptions{Links: 64, MayGuard: true, EthernetOnly: ethernetOnly})
	b.joined = true
	g := &guarded{plan: fixture.Plan(t, fixture.Generate(t, topology), plan.Options{})}
	g.twin = b.twin(g.plan, node, allUp, false)
	var err error
	g.guards, err = b.kernel.LoadGuards(wire.IDOf("self"))
	fixture.Check(t, err)
	t.Cleanup(g.guards.Close)
	fixture.Check(t, g.guards.LoadCipher())
	fixture.Check(t, g.guards.Lead(g.xdp))
	fixture.Check(t, b.kernel.SetCheckedMACs(map[int][][6]byte{testRunIfindex: {ownMAC}}, map[int]bool{testRunIfindex: true}))
	return g
}

// sendBy makes every port of the table lead to one neighbour. The model's frames keep their addresses.
func (tw twin) sendBy(to *neighbour) {
	for port, links := range tw.model.Links {
		for member, link := range links {
			tw.xdp.SetLink(port, member, to.link(link.Addresses))
		}
	}
}

// hop checks that a frame from one neighbour ends as the model says. Any that is sent must be for the other, as in sendBy.
func (tw twin) hop(from, to *neighbour, data []byte) model.Outcome {
	tw.Helper()
	want := tw.model.Transit(bytes.Clone(data))
	tw.hear(from, from.sends(data), to.awaits(want))
	return want
}

// hear runs a frame that is as it would be on the wire.
func (tw twin) hear(from *neighbour, onWire []byte, want model.Outcome) {
	tw.Helper()
	tw.expect(from.program(tw.xdp), onWire, want)
}

// forHost is a frame that ends at this node, and what the host gets of it.
func (g *guarded) forHost() ([]byte, model.Outcome) {
	data := dataFor(g.plan, g.model.Table.Self.Node)
	return data, g.model.Transit(bytes.Clone(data))
}

// refuses checks that a frame is dropped and counted, and leaves no other trace on the link.
func (g *guarded) refuses(from *neighbour, onWire []byte, reason bpf.Reason) {
	g.Helper()
	peer, report, seal := *from.peer, *from.report, *from.seal
	switch reason {
	case bpf.DropForged:
		report.Forged++
	case bpf.DropReplayed:
		report.Replayed++
	}
	g.hear(from, onWire, dropOf(reason))
	if peer != *from.peer || report != *from.report || seal != *from.seal {
		g.Fatalf("%x has changed the link\nwant %+v %+v\ngot  %+v %+v", onWire, peer, report, *from.peer, *from.report)
	}
}
