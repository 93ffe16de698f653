package conformance

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/model"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

var (
	edge = bpf.Edge{Link: bpf.Link{Ifindex: 1, Addresses: [12]byte{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12}}, Mtu: 1400}
	// Every twin has these in its directory, with whatever labels a test gives them.
	prefixes = []netip.Prefix{
		netip.MustParsePrefix("10.1.2.3/32"), netip.MustParsePrefix("fd00::3/128"), netip.MustParsePrefix("10.1.0.0/16"),
		netip.MustParsePrefix("10.1.128.0/17"), netip.MustParsePrefix("fd00::/48"),
	}
)

// A bench keeps loaded programs by shape, and notes what the frames have reached.
type bench struct {
	testing.TB
	kernel  *loader.Node
	loaded  map[bpf.Shape]*loader.Forwarder
	totals  bpf.Totals
	modes   map[bpf.Mode]bool
	reasons map[bpf.Reason]bool
	payload int                 // bytes more in each packet of a walk
	joined  bool                // its tables tell neighbours by their addresses
	fresh   bool                // no index is stale
	poor    func(link int) bool // among those that are not up; or nil

	reusable []*loader.Forwarder // of those loaded, in their order
	walked   *plan.Plan
	compiled map[int]compiled // the nodes of that plan
}

func newBench(t testing.TB) *bench { return newBenchWith(t, loader.NodeOptions{Links: 4}) }

func newBenchWith(t testing.TB, options loader.NodeOptions) *bench {
	fixture.NeedRoot(t)
	kernel, err := loader.NewNode(options)
	fixture.Check(t, err)
	b := &bench{
		TB:      t,
		kernel:  kernel,
		loaded:  map[bpf.Shape]*loader.Forwarder{},
		modes:   map[bpf.Mode]bool{},
		reasons: map[bpf.Reason]bool{},
	}
	t.Cleanup(func() {
		for _, f := range b.loaded {
			f.Close()
		}
		kernel.Close()
	})
	return b
}

// A twin is one node, in the model and in the kernel. It lasts until the next is made.
type twin struct {
	*bench
	model *model.Forwarder
	xdp   *loader.Forwarder
}

// twin takes the state of each link by its place in the graph. With a stale
// index, the kernel must find its own way to the scan.
func (b *bench) twin(p *plan.Plan, node int, up func(link int) bool, stale bool) twin {
	return b.twinOf(compile(p, node), up, stale)
}

// A compiled is one node's table, in all its forms.
type compiled struct {
	table  *plan.Table
	image  *bpf.Image
	index  *plan.Index
	labels []byte
}

func compile(p *plan.Plan, node int) compiled {
	table := p.Table(node)
	image, index := table.Image()
	return compiled{table, image, index, wire.AppendLabels(nil, p.Labels(node))}
}

// programsFor takes the first programs that have room for a table, since to verify more is most
// of the tests' work. At full size, each shape gets its own.
func (b *bench) programsFor(c compiled) *loader.Forwarder {
	shape := c.image.Shape()
	if f := b.loaded[shape]; f != nil {
		return f
	}
	for _, f := range b.reusable {
		if f.Fits(c.image, loader.Directory{}) {
			return f
		}
	}
	var entries []loader.Entry
	for _, prefix := range prefixes {
		entries = append(entries, loader.Entry{Prefix: prefix, Labels: c.labels})
	}
	f, err := b.kernel.Load(c.image, entries)
	fixture.Check(b, err)
	b.loaded[shape] = f
	if !fixture.FullSize() {
		b.reusable = append(b.reusable, f)
	}
	return f
}

func (b *bench) twinOf(c compiled, up func(link int) bool, stale bool) twin {
	table := c.table
	index := c.index
	node := table.Self.Node
	tw := twin{b, &model.Forwarder{Table: table, Edge: edge}, b.programsFor(c)}
	c.image.Self.Joined = b.joined
	fixture.Check(b, tw.xdp.Overwrite(c.image))
	tw.xdp.SetEdge(edge)
	var live []bool
	for port, neighbour := range table.Neighbours {
		var (
			links []model.Link
			ups   []bool
		)
		for member, number := range neighbour.Links {
			link := bpf.Link{
				Ifindex:   2,
				Addresses: [12]byte{2, byte(port >> 8), byte(port), byte(member), 11: byte(node)},
			}
			poor := !up(number) && b.poor != nil && b.poor(number)
			links = append(links, model.Link{Link: link, Up: up(number), Poor: poor})
			ups = append(ups, up(number))
			tw.xdp.SetLink(port, member, link)
		}
		tw.xdp.SetUp(port, tw.model.Table.Neighbours[port].Costs.InUse(ups))
		tw.xdp.SetLastResort(port, slices.IndexFunc(links, func(l model.Link) bool { return l.Poor }))
		tw.model.Links = append(tw.model.Links, links)
		live = append(live, slices.Contains(ups, true))
	}
	if !stale || b.fresh {
		tw.xdp.SetKeys(index.Keys(func(port int) bool { return live[port] }))
		tw.xdp.SetNearest(index.Nearest(func(port int) bool { return live[port] }))
	}
	return tw
}

func allUp(int) bool { return true }

// direct says which node each of the prefixes lies behind.
func (tw twin) direct(p *plan.Plan, behind func(prefix int) int) {
	for i, prefix := range prefixes {
		labels := p.Labels(behind(i))
		tw.model.Directory = append(tw.model.Directory, plan.Entry{Prefix: prefix, Labels: labels})
		fixture.Check(tw, tw.xdp.AddEntries([]loader.Entry{{Prefix: prefix, Labels: wire.AppendLabels(nil, labels)}}))
	}
}

func (tw twin) ingress(frame []byte) model.Outcome {
	tw.Helper()
	return tw.expect(tw.xdp.Ingress, frame, tw.model.Ingress(bytes.Clone(frame)))
}

func (tw twin) transit(frame []byte) model.Outcome {
	tw.Helper()
	return tw.expect(tw.xdp.Transit, frame, tw.model.Transit(bytes.Clone(frame)))
}

func (b *bench) expect(program *ebpf.Program, frame []byte, want model.Outcome) model.Outcome {
	b.Helper()
	wantVerdict := loader.Redirect
	if want.Fate == bpf.FateDropped && want.Frame == nil {
		wantVerdict = loader.Drop
	}
	verdict, out, err := loader.Run(program, frame)
	fixture.Check(b, err)
	if reason := b.dropped(); verdict != wantVerdict || reason != want.Reason || want.Frame != nil && !bytes.Equal(out, want.Frame) {
		b.Fatalf("given %x\nXDP   %x, verdict %d, drop %v\nmodel %x, %+v",
			frame, out, verdict, reason, want.Frame, want.Decision)
	}
	if want.Fate == bpf.FateSent {
		b.modes[bpf.Mode(out[15])] = true
	}
	return want
}

// dropped returns the reason whose counter has risen, by exactly one, since the last call.
func (b *bench) dropped() (reason bpf.Reason) {
	b.Helper()
	totals, err := b.kernel.Totals()
	fixture.Check(b, err)
	for r := range bpf.DropEnd {
		if more := totals.Dropped[r] - b.totals.Dropped[r]; more > 1 || more == 1 && reason != bpf.DropNone {
			b.Fatalf("one frame was counted twice, as %v", r)
		} else if more == 1 {
			reason = r
		}
	}
	b.totals = totals
	b.reasons[reason] = true
	return reason
}
