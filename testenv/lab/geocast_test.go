package lab_test

import (
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/testenv/lab"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

// An audience has a plain socket on every node, and watches every link.
type audience struct {
	*testing.T
	*lab.Lab
	sockets []*net.UDPConn

	mu    sync.Mutex
	heard map[int]int // by node: datagrams of the latest size
	links map[[2]int]int
	size  int
}

func newAudience(t *testing.T, g *topo.Graph, options lab.Options) *audience {
	fixture.NeedRoot(t)
	options.ProbeInterval = 50 * time.Millisecond
	options.ProbeMisses = 6
	options.Geocast = &agent.GeocastConfig{}
	l, err := lab.Up(t.Context(), fixture.Plan(t, g, plan.Options{}), options)
	fixture.Check(t, err)
	t.Cleanup(func() { fixture.Check(t, l.Down()) })
	a := &audience{T: t, Lab: l, sockets: make([]*net.UDPConn, len(g.Nodes))}
	for n, node := range g.Nodes {
		fixture.Check(t, l.Do(node.Name, func() (err error) {
			a.sockets[n], err = net.ListenUDP("udp6", &net.UDPAddr{Port: 9})
			return err
		}))
		go a.listen(n)
		stop, err := l.Capture(node.Name, func(f agent.Frame) {
			if to, _ := g.Lookup(f.Neighbour); f.Fate == bpf.FateSent && bpf.Mode(f.Data[15]) == bpf.ModeGeocast {
				a.note(len(f.Data)-14-28-48, func() { a.links[[2]int{n, to}]++ })
			}
		})
		fixture.Check(t, err)
		t.Cleanup(func() { stop(); _ = a.sockets[n].Close() })
	}
	return a
}

func (a *audience) listen(n int) {
	for buffer := make([]byte, 1<<16); ; {
		size, err := a.sockets[n].Read(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		a.note(size, func() { a.heard[n]++ })
	}
}

func (a *audience) note(size int, count func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if size == a.size {
		count()
	}
}

// expect sends datagrams, each of a new size, until one goes just where the model's
// does in a graph. A copy too many would have come by the time that the next has.
func (a *audience) expect(g *topo.Graph, source int, text string, fragmented bool) {
	a.Helper()
	area, err := geocast.ParseArea(text, 0)
	fixture.Check(a.T, err)
	model := geocast.Settle(g, geocast.DefaultDepth)
	d := model.Send(geocast.PathBased, source, model.Covering(area))
	heard := map[int]int{}
	links := map[[2]int]int{}
	for _, n := range model.Covering(area) {
		if d.Received[n] > 0 {
			heard[n] = 1
		}
	}
	for _, link := range d.Links {
		links[link] = 1
	}
	a.mu.Lock()
	a.size = a.size%1000 + 1
	a.heard = map[int]int{}
	a.links = map[[2]int]int{}
	if fragmented {
		a.size += 4000
		links = a.links
	}
	size := a.size
	a.mu.Unlock()
	_, err = a.sockets[source].WriteToUDPAddrPort(make([]byte, size), netip.AddrPortFrom(area.Addr(), 9))
	fixture.Check(a.T, err)
	matches := func() bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		return maps.Equal(a.heard, heard) && maps.Equal(a.links, links)
	}
	fixture.Eventually(a.T, "it has arrived as in the model", matches)
	for n := range g.Nodes { // a unicast packet to each follows any copy there
		_, err := a.Trace(a.Context(), g.Nodes[source].Name, g.Nodes[n].Name)
		fixture.Check(a.T, err)
	}
	if !matches() || len(heard) == 0 {
		a.Errorf("%s: heard %v over %v; want %v over %v", text, a.heard, a.links, heard, links)
	}
}

func TestGeocastAcrossAFailure(t *testing.T) { geocastAcrossAFailure(t, lab.Options{}) }

func TestGeocastWhenJoined(t *testing.T) {
	geocastAcrossAFailure(t, lab.Options{Join: true, Seal: true, Invite: true})
}

func geocastAcrossAFailure(t *testing.T, options lab.Options) {
	t.Parallel()
	g := fixture.Generate(t, "abilene")
	a := newAudience(t, g, options)
	const west, world = "30,-125,50,-100", "-90,-180,90,180"
	for source := range g.Nodes {
		a.expect(g, source, world, false)
	}
	a.expect(g, 0, "47.61,-122.33", false)
	a.expect(g, 0, west, true)
	link, _ := g.FindPair("Denver", "Kansas City")
	fixture.Check(t, a.FailLink(t.Context(), "Denver", "Kansas City", lab.Silent))
	fixture.Check(t, a.Settle(t.Context()))
	without, err := topo.New(g.Nodes, slices.DeleteFunc(slices.Clone(g.Links), func(l topo.Link) bool {
		return topo.PairOf(l.A, l.B) == link
	}))
	fixture.Check(t, err)
	a.expect(without, 0, west, false)
	fixture.Check(t, a.Heal(t.Context()))
	a.expect(g, 0, west, false)

	next, err := a.Plan().Next(without, plan.Options{})
	fixture.Check(t, errors.Join(err, a.Apply(t.Context(), next)))
	a.expect(without, 0, world, false)
}

func TestGeocastAcrossJumboLinks(t *testing.T) {
	g := fixture.Generate(t, "abilene")
	g.MTU = 9000
	a := newAudience(t, g, lab.Options{})
	a.expect(g, 0, "-90,-180,90,180", false)
}

func TestGeocastOnGeant(t *testing.T) {
	g := fixture.Read(t, fixture.Corpus(t, "zoo/Geant2012.graphml")[0])
	a := newAudience(t, g, lab.Options{})
	for source, box := range []string{"45,0,56,22", "35,-10,45,10", "57,5,65,30", "-90,-180,90,180"} {
		a.expect(g, 7*source, box, false)
	}
}

func TestGeocastGoesToALeafAndNeverThroughOne(t *testing.T) {
	t.Parallel()
	g := fixture.Generate(t, "abilene")
	leaf, _ := g.Lookup("Houston")
	g.Nodes[leaf].Leaf = true
	a := newAudience(t, g, lab.Options{Join: true})
	for size, name := range []string{"Los Angeles", "Houston", "Atlanta"} {
		source, _ := g.Lookup(name)
		a.mu.Lock()
		a.size = size + 1
		a.heard = map[int]int{}
		a.links = map[[2]int]int{}
		a.mu.Unlock()
		area, _ := geocast.ParseArea("-90,-180,90,180", 0)
		_, err := a.sockets[source].WriteToUDPAddrPort(make([]byte, size+1), netip.AddrPortFrom(area.Addr(), 9))
		fixture.Check(t, err)
		fixture.Eventually(t, "all have heard "+name, func() bool {
			a.mu.Lock()
			defer a.mu.Unlock()
			return len(a.heard) == len(g.Nodes)
		})
		a.mu.Lock()
		for link := range a.links {
			if link[0] == leaf && source != leaf || slices.Max(slices.Collect(maps.Values(a.heard))) > 1 {
				t.Errorf("from %s it is heard %v, over %v", name, a.heard, a.links)
			}
		}
		a.mu.Unlock()
	}
}
