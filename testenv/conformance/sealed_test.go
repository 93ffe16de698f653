package conformance

import (
	"bytes"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

const networkControl = 48 << 2

func (g *guarded) sealedLinks() (links []*neighbour) {
	for _, c := range carriers {
		links = append(links, g.link(c, sealedLink))
	}
	return links
}

// Each hop comes in by one link, and leaves by another.
func TestSealedWalks(t *testing.T) {
	const nodes = 8
	g := newGuardedWith(t, "ring:8", 0, false)
	links := append(g.sealedLinks(), g.link(ethernet, 0))
	random := rand.New(rand.NewPCG(1, 0))
	modes := map[bpf.Mode]bool{}
	var tw twin
	arrive := func(node int, up func(int) bool) (to *neighbour) {
		tw = g.twinOf(g.compileOnce(g.plan, node), up, random.IntN(2) == 0)
		fixture.Check(t, g.guards.Lead(tw.xdp))
		to = links[random.IntN(len(links))]
		tw.sendBy(to)
		return to
	}
	for range tries(90) {
		dead := []int{random.IntN(nodes), random.IntN(2 * nodes)}
		up := func(link int) bool { return !slices.Contains(dead, link) }
		at, dst := 0, 1+random.IntN(nodes-1)
		to := arrive(at, up)
		tw.direct(g.plan, func(int) int { return dst })
		packet := datagram(prefixes[random.IntN(len(prefixes))].Addr(), uint16(random.Uint32()), random.IntN(100))
		outcome := tw.model.Ingress(bytes.Clone(packet))
		tw.expect(tw.xdp.Ingress, packet, to.awaits(outcome))
		for outcome.Fate == bpf.FateSent {
			modes[bpf.Mode(outcome.Frame[frame.EthernetSize+1])] = true
			at = g.plan.Graph.Neighbours(at)[outcome.Port]
			from := to
			to = arrive(at, up)
			outcome = tw.hop(from, to, outcome.Frame)
		}
	}
	if !modes[bpf.ModeGreedy] || !modes[bpf.ModeILFR] || !modes[bpf.ModeNFR] || !modes[bpf.ModePressure] && !modes[bpf.ModeDepthFirst] {
		t.Errorf("the frames had only the modes %v", modes)
	}
}

// These share a node, since loading one is most of their work.
func TestSealedLinks(t *testing.T) {
	g := newGuarded(t)
	for _, part := range []struct {
		name string
		test func(*guarded, *neighbour)
	}{
		{"the other epoch", otherEpoch(g)},
		{"geocast", geocastBothWays(g)},
		{"probes", (*guarded).probesAndEchoes},
		{"DS field", (*guarded).dsField},
		{"flipped bits", (*guarded).flippedBits},
		{"misplaced frames", (*guarded).misplacedFrames},
		{"clear frames", (*guarded).clearFrames},
		{"keys", (*guarded).keysThatChange},
		{"counter's limit", (*guarded).countersLimit},
	} {
		t.Run(part.name, func(t *testing.T) {
			defer g.reportTo(t)()
			for _, n := range g.sealedLinks() {
				g.sendBy(n)
				part.test(g, n)
			}
		})
	}
}

// reportTo is for a subtest. It returns the way back.
func (b *bench) reportTo(t testing.TB) (undo func()) {
	parent := b.TB
	b.TB = t
	return func() { b.TB = parent }
}

func otherEpoch(g *guarded) func(*guarded, *neighbour) {
	next, err := g.plan.Next(g.plan.Graph, plan.Options{})
	fixture.Check(g, err)
	c := compile(next, g.model.Table.Self.Node)
	xdp, err := g.kernel.Load(c.image, nil)
	fixture.Check(g, err)
	g.Cleanup(xdp.Close)
	apart := *g.bench
	apart.loaded = map[bpf.Shape]*loader.Forwarder{c.image.Shape(): xdp}
	other := apart.twinOf(c, allUp, false)
	return func(g *guarded, n *neighbour) {
		data := fixture.Wrap(wire.Header{Epoch: next.Epoch, HopLimit: 9, Labels: next.Labels(2)}, datagram(addr("10.1.2.3"), 1, 5))
		g.hear(n, n.sends(data), dropOf(bpf.DropUnknownEpoch))
		other.sendBy(n)
		fixture.Check(g, g.xdp.HandOver(next.Epoch, other.xdp))
		defer g.xdp.StopHandingOver()
		g.hear(n, n.sends(data), n.awaits(other.model.Transit(data)))
		g.refuses(n, n.carries(data), bpf.DropUnsealed)
	}
}

func geocastBothWays(g *guarded) func(*guarded, *neighbour) {
	programs, err := g.kernel.LoadGeocast(wire.IDOf("self"), loader.GeocastLimits{PacketsPerSecond: 1})
	fixture.Check(g, err)
	g.Cleanup(programs.Close)
	return func(g *guarded, n *neighbour) {
		data := geocastFrame(1, 2, geocast.Area{1})
		g.xdp.SetEdge(bpf.Edge{Geocast: 3})
		defer g.xdp.SetEdge(edge)
		g.hear(n, n.sends(data), sent(slices.Concat(ownMAC[:], n.address[:], data[12:]))) // to be matched

		const forPortZero = "\x01\x00\x00\x00\x00\x00\x00\x00....\x88\xb6"
		programs.SetExit(0, n.link([12]byte{}))
		g.expect(programs.Emit, append([]byte(forPortZero), data[frame.EthernetSize:]...), n.awaits(sent(data)))
	}
}

func (g *guarded) probesAndEchoes(n *neighbour) {
	const flagsAt = frame.EthernetSize + 3
	n.ds = networkControl
	for _, more := range []int{0, 0, 1400} { // one probe twice, and its echo has another counter
		probe := probeOf(wire.Probe{Sequence: 7, Node: wire.IDOf("far")}, more)
		echo := probeOf(wire.Probe{Echo: true, Sequence: 7, Node: wire.IDOf("self")}, more)
		copy(echo, slices.Concat(n.address[:], ownMAC[:]))
		g.hear(n, n.carries(n.probes.seal(probe)), n.awaits(sent(echo)))
	}
	if traffic, _ := g.kernel.Sent(n.slot); traffic.Packets != 0 {
		g.Errorf("%d echoes were counted as data", traffic.Packets)
	}

	echo := probeOf(wire.Probe{Echo: true, Sequence: 9, Node: wire.IDOf("far")}, 0)
	g.hear(n, n.sends(echo), dropOf(bpf.DropNone))
	echo[flagsAt] = byte(bpf.ProbeSized)
	g.hear(n, n.sends(echo), dropOf(bpf.DropNone))
	noted := n.peer.Echo.Sequence == bits.ReverseBytes32(9) && n.report.Echoes == 1
	if !noted || n.report.EchoedSize != uint64(len(echo)-frame.EthernetSize) {
		g.Errorf("the echoes have left %+v and %+v", n.peer.Echo, *n.report)
	}
}

// The whole of RFC 6040's table is in congestionDrop.
func (g *guarded) dsField(n *neighbour) {
	const notECT, ect1, ect0, ce, expedited = 0, 1, 2, 3, 46 << 2
	if !n.isUDP() {
		return
	}
	for _, to := range []string{"10.1.2.3", "fd00::3"} {
		marked := func(ecn uint8) []byte {
			h := wire.Header{Epoch: 1, HopLimit: 9, Flow: 0x1234, Labels: g.plan.Labels(2)}
			return fixture.Wrap(h, withDS(g, datagram(addr(to), 1, 40), expedited|ecn))
		}
		for _, c := range []struct{ inner, outer, want uint8 }{
			{notECT, notECT, notECT}, {ect0, ect0, ect0}, {ect0, ect1, ect1}, {ect0, ce, ce}, {ce, notECT, ce},
		} {
			n.ds = expedited | c.want
			g.hear(n, n.carriesMarked(n.theirs.seal(marked(c.inner)), c.outer), n.awaits(g.model.Transit(marked(c.want))))
		}
		g.hear(n, n.carriesMarked(n.theirs.seal(marked(notECT)), ce), dropOf(bpf.DropCongested))
	}
}

// Past about 3,500 bytes, a test run has a frame in several buffers.
func TestSealedFramesOfEveryLength(t *testing.T) {
	const longest, mostSealed = 9200, 9600
	g := newGuarded(t)
	links := g.sealedLinks()
	noise := make([]byte, mostSealed)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	noise[1] = 0 // the DS field
	start := dataFor(g.plan, 2)[:frame.EthernetSize+wire.FixedSize+len(g.plan.Labels(2))*wire.LabelSize]
	whole := slices.Concat(start, noise)
	step := 1
	if testing.Short() {
		step = 53
	}
	for size := 0; size <= longest; size += step {
		to := links[size/len(links)%len(links)]
		g.sendBy(to)
		g.hop(links[size%len(links)], to, whole[:frame.EthernetSize+size])
	}

	n := links[0]
	g.sendBy(n)
	g.hop(n, n, whole[:frame.EthernetSize+mostSealed])
	tooLong := whole[:frame.EthernetSize+mostSealed+1]
	g.refuses(n, n.sends(tooLong), bpf.DropTruncated)
	trusted := g.link(ethernet, 0)
	g.hear(trusted, trusted.sends(tooLong), dropOf(bpf.DropTooBig))
}
