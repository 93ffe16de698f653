package conformance

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

func (b *bench) loadGeocast(name string, limits loader.GeocastLimits) *loader.Geocast {
	g, err := b.kernel.LoadGeocast(wire.IDOf(name), limits)
	fixture.Check(b, err)
	b.Cleanup(g.Close)
	f, err := fabric.New("")
	fixture.Check(b, err)
	b.Cleanup(func() { fixture.Check(b, f.Remove()) })
	loop, err := f.AddLoop()
	fixture.Check(b, err)
	fixture.Check(b, loop.Do(func(link netlink.Link) error { return g.Connect(link.Attrs().Index) }))
	return g
}

func toArea(area geocast.Area) []byte {
	return frame.UDP(netip.MustParseAddrPort("[fd00::1]:1"), netip.AddrPortFrom(area.Addr(), 9), []byte("hello"))
}

func geocastFrame(source, sender geocast.ID, area geocast.Area) []byte {
	state := wire.State{Geocast: bpf.Geocast{Source: uint64(source), Sender: uint64(sender)}}
	return fixture.Wrap(wire.Header{Mode: bpf.ModeGeocast, HopLimit: 9, State: state}, toArea(area))
}

// match returns the ports that the program chose, or why it dropped the frame.
func (b *bench) match(g *loader.Geocast, data []byte) (ports []int, reason bpf.Reason) {
	verdict, out, err := loader.Run(g.Match, data)
	fixture.Check(b, err)
	reason = b.dropped()
	if (verdict == loader.Drop) != (reason != bpf.DropNone) || verdict != loader.Drop && verdict != loader.Redirect {
		b.Fatalf("%x: verdict %d, counted as %v", data, verdict, reason)
	}
	for port := 0; port <= bpf.HostPort && verdict != loader.Drop; port++ {
		if binary.NativeEndian.Uint64(out)>>port&1 == 1 {
			ports = append(ports, port)
			b.modes[bpf.Mode(out[15])] = true
		}
	}
	return ports, reason
}

func (b *bench) compareGeocast(programs *loader.Geocast, g *topo.Graph, seed uint64, tries int) {
	random := rand.New(rand.NewPCG(seed, 0))
	net := geocast.Settle(g, geocast.DefaultDepth)
	for _, table := range net.Tables {
		programs.Publish(table.Image())
		for try := 0; try < tries && len(table.Links) > 0; try++ {
			source := net.Tables[random.IntN(len(g.Nodes))].Self
			from := random.IntN(len(table.Links))
			area := geocast.Area{}
			one := net.Tables[random.IntN(len(g.Nodes))].Coverage
			other := net.Tables[random.IntN(len(g.Nodes))].Coverage
			if one != nil && other != nil {
				area = one.Aggregate(*other)
			}
			want := []int(nil)
			wantReason := bpf.DropOffTree
			if table.Accepts(geocast.PathBased, source, from) {
				want = table.Forward(geocast.PathBased, source, from, table.Covering(area))
				wantReason = bpf.DropNotCovered
				if table.Coverage != nil && table.Coverage.Overlaps(area) {
					want = append(want, bpf.HostPort)
				}
			}
			data := geocastFrame(source, table.Links[from].Neighbour, area)
			if got, reason := b.match(programs, data); !slices.Equal(got, want) || want == nil && reason != wantReason {
				b.Fatalf("%v: XDP chose %v (%v), and the model %v", area, got, reason, want)
			}
			b.match(programs, mutate(random, data, frame.EthernetSize+2)) // which must be forwarded, or counted
		}
	}
}

func TestGeocastOnTheZoo(t *testing.T) {
	files := fixture.Corpus(t, "zoo/[A-G]*.graphml")
	b := newBench(t)
	programs := b.loadGeocast("", loader.GeocastLimits{PacketsPerSecond: 1})
	for i, file := range files {
		b.compareGeocast(programs, fixture.Read(t, file), uint64(i), 4)
	}
}

func (b *bench) geocastDrops() {
	abilene := fixture.Generate(b, "abilene")
	b.compareGeocast(b.loadGeocast("", loader.GeocastLimits{PacketsPerSecond: 1}), abilene, 1, 50)
	america := geocast.Area{1}
	g := b.loadGeocast("New York", loader.GeocastLimits{PacketsPerSecond: 3, Cells: america.Cells()})
	g.Publish(geocast.Settle(abilene, geocast.DefaultDepth).Tables[0].Image())
	if _, reason := b.match(g, toArea(geocast.Area{3})); reason != bpf.DropAreaTooLarge {
		b.Errorf("half the world: %v", reason)
	}
	passed := 0
	for range 50 {
		if _, reason := b.match(g, toArea(america)); reason != bpf.DropRateLimit {
			passed++
		}
	}
	if passed < 3 || passed == 50 {
		b.Errorf("%d of 50 passed a limit of 3 a second", passed)
	}
}
