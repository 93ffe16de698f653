package conformance

import (
	"bytes"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/wire"
)

// ofEveryKind are frames that would each change the link, or make the node send.
func (g *guarded) ofEveryKind() [][]byte {
	hearing := probeOf(wire.Probe{Sequence: 1}, 0)
	hearing[frame.EthernetSize+3] = byte(bpf.ProbeHearing)
	return [][]byte{dataFor(g.plan, 1), dataFor(g.plan, 2), hearing, probeOf(wire.Probe{Echo: true, Sequence: 1}, 0)}
}

func (g *guarded) flippedBits(n *neighbour) {
	g.kernel.SetListening(true)
	defer g.kernel.SetListening(false)
	data, delivered := g.forHost()
	sealed := n.theirs.seal(data)
	step := 1
	if testing.Short() {
		step = 3
	}
	for bit := 8 * keyAt; bit < 8*len(sealed); bit += step {
		flipped := bytes.Clone(sealed)
		flipped[bit/8] ^= 0x80 >> (bit % 8)
		reason := bpf.DropForged
		if bit < 8*counterAt-1 { // the number's last bit leads to the key for probes
			reason = bpf.DropNoKey
		}
		g.refuses(n, n.carries(flipped), reason)
	}
	otherVersion := bytes.Clone(sealed)
	otherVersion[frame.EthernetSize]++
	g.refuses(n, n.carries(otherVersion), bpf.DropForged)
	g.refuses(n, n.carries(sealed[:len(sealed)-1]), bpf.DropForged)
	g.refuses(n, n.carries(append(bytes.Clone(sealed), 0)), bpf.DropForged)
	g.refuses(n, n.carries(sealed[:frame.EthernetSize+sealSize-1]), bpf.DropTruncated)

	g.hear(n, n.carries(sealed), delivered)
	if n.report.Heard != bpf.HeardData {
		g.Error("the whole frame was not heard")
	}
}

func (g *guarded) misplacedFrames(n *neighbour) {
	g.kernel.SetListening(true)
	defer g.kernel.SetListening(false)
	other := g.link(n.Local, sealedLink)
	for _, data := range g.ofEveryKind() {
		sealed := n.theirs.seal(data)
		g.refuses(other, other.carries(sealed), bpf.DropForged)
		g.refuses(n, n.carries(n.ours.sealAt(n.theirs.counter, data)), bpf.DropForged) // reflected
		if _, reason := g.run(n, n.carries(sealed)); reason != bpf.DropNone {
			g.Fatalf("%x was dropped as %v", data, reason)
		}
		n.report.Heard = 0
		n.peer.Echo.Sequence = 0
		g.refuses(n, n.carries(sealed), bpf.DropReplayed)
	}
}

func (g *guarded) clearFrames(n *neighbour) {
	for _, data := range append(g.ofEveryKind(), geocastFrame(1, 2, geocast.Area{1})) {
		g.refuses(n, n.carries(data), bpf.DropUnsealed)
	}
	data, delivered := g.forHost()
	if !n.isUDP() {
		g.strangers(n)
	}

	trusted := g.link(n.Local, 0) // to which a seal is only a mode that it does not know
	for _, number := range []uint16{g.plan.Epoch, 9} {
		g.hop(trusted, n, newKey(number, 0).seal(data))
	}

	n.report.Guard = bpf.GuardOpens // as while a link turns
	g.hear(n, n.carries(data), delivered)
	g.hear(n, n.carries(n.theirs.seal(data)), delivered)
	n.report.Guard = bpf.GuardRefusesClear // as until its guard is ready
	g.refuses(n, n.carries(data), bpf.DropUnsealed)
	g.refuses(n, n.carries(n.theirs.seal(data)), bpf.DropNoKey)
}

func (g *guarded) strangers(n *neighbour) {
	data, delivered := g.forHost()
	probe := n.carries(probeOf(wire.Probe{}, 0))
	copy(probe, broadcast[:])
	g.refuses(n, probe, bpf.DropUnsealed)
	for _, stranger := range [][]byte{addressed(ownMAC, data), addressed(ownMAC, n.sends(data)), addressed(broadcast, probe)} {
		g.expect(g.xdp.Transit, stranger, dropOf(bpf.DropUnknownPeer))
		g.expect(g.xdp.Tunnel, stranger, dropOf(bpf.DropUnknownPeer))
	}
	g.expect(g.xdp.Tunnel, n.carries(data), dropOf(bpf.DropUnsealed))
	g.expect(g.xdp.Tunnel, n.sends(data), delivered)

	// An interface whose index ends alike has a usual address, which a frame for this one could be made to match.
	const alike = testRunIfindex + 1<<16
	own := map[int][][6]byte{testRunIfindex: {ownMAC}, alike: {otherMAC}}
	fixture.Check(g, g.kernel.SetCheckedMACs(own, map[int]bool{testRunIfindex: true}))
	matching := otherMAC
	matching[0] ^= 1
	g.expect(g.xdp.Transit, addressed(matching, data), dropOf(bpf.DropOtherHost))
}

func (g *guarded) keysThatChange(n *neighbour) {
	data, delivered := g.forHost()
	next := newKey(n.theirs.number+2, 0)
	g.refuses(n, n.carries(next.sealAt(0, data)), bpf.DropNoKey)
	next.opensIn(n.seal)
	g.hear(n, n.carries(next.seal(data)), delivered)
	g.hear(n, n.sends(data), delivered)

	wiped := &n.seal.Opening[int(next.number)%bpf.KeyPlaces]
	wiped.Number = 0
	g.refuses(n, n.carries(next.seal(data)), bpf.DropNoKey)
	g.refuses(n, n.carries(newKey(0, 0).seal(data)), bpf.DropNoKey)

	n.ours = newKey(n.ours.number+2, 0)
	n.ours.sealsIn(n.seal)
	g.hop(n, n, dataFor(g.plan, 2))
	n.seal.Sealing[int(n.ours.number)%bpf.KeyPlaces].Number = 0 // as while it is being written
	g.sendsNothing(n)
	n.seal.Sending = 0
	g.sendsNothing(n)
}

// sendsNothing tries data and an echo.
func (g *guarded) sendsNothing(n *neighbour) {
	g.Helper()
	before, _ := g.kernel.Sent(n.slot)
	g.hear(n, n.sends(dataFor(g.plan, 2)), dropOf(bpf.DropNoKey))
	g.hear(n, n.sends(probeOf(wire.Probe{}, 0)), dropOf(bpf.DropNoKey))
	if after, _ := g.kernel.Sent(n.slot); after != before {
		g.Errorf("the link's traffic has gone from %+v to %+v", before, after)
	}
}

func (g *guarded) countersLimit(n *neighbour) {
	const limit = 1 << bpf.CounterBits
	n.ours.counter = limit - 1
	n.ours.sealsIn(n.seal)
	last := g.hop(n, n, dataFor(g.plan, 2))
	if traffic, _ := g.kernel.Sent(n.slot); traffic.Packets != 1 || traffic.Bytes != uint64(len(last.Frame)) {
		g.Errorf("one frame of %d bytes was counted as %+v", len(last.Frame), traffic)
	}
	g.sendsNothing(n)

	data, delivered := g.forHost()
	g.hear(n, n.carries(n.theirs.sealAt(limit-1, data)), delivered)
	g.refuses(n, n.carries(n.theirs.sealAt(limit-1, data)), bpf.DropReplayed)
	for _, counter := range []uint64{limit, limit + 100, 1<<64 - 1} {
		g.refuses(n, n.carries(n.theirs.sealAt(counter, data)), bpf.DropForged)
	}
}
