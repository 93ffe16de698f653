package geocast_test

import (
	"bytes"
	"errors"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/internal/research/schedule"
	"github.com/spinney-net/spinney/userspace/topo"
)

var key = []byte("a key of at least sixteen bytes")

// A world runs routers in virtual time.
type world struct {
	testing.TB
	graph   *topo.Graph
	routers []*geocast.Router
	random  *rand.Rand
	now     time.Duration
	lose    func(from, to int) bool
	frames  [][]byte // that have reached router 0
}

func newWorld(t testing.TB, g *topo.Graph, seed uint64) *world {
	w := &world{
		TB:      t,
		graph:   g,
		routers: make([]*geocast.Router, len(g.Nodes)),
		random:  rand.New(rand.NewPCG(seed, 0)),
		lose:    func(int, int) bool { return false },
	}
	for n := range g.Nodes {
		w.start(n, 0)
	}
	w.exchange()
	return w
}

func (w *world) start(n int, sequence uint64) {
	w.routers[n] = geocast.NewRouter(geocast.IDOf(w.graph.Nodes[n].Name), key, sequence, w.random.Uint64)
	w.routers[n].SetCoverage(geocast.CoverageOf(w.graph.Nodes[n], geocast.DefaultDepth))
	for port, neighbour := range w.graph.Neighbours(n) {
		w.routers[n].SetLink(port, geocast.IDOf(w.graph.Nodes[neighbour].Name), true)
	}
}

// exchange polls every router and delivers what they send, until they fall silent. No time passes.
func (w *world) exchange() {
	envelopes := func(out []geocast.Outgoing) (es []schedule.Envelope[[]byte]) {
		for _, o := range out {
			es = append(es, schedule.Envelope[[]byte]{Port: o.Port, Message: o.Frame})
		}
		return es
	}
	for sent := 1; sent > 0; {
		network := schedule.New[[]byte](w.graph, w.random.Uint64())
		for n, r := range w.routers {
			out, _ := r.Poll(w.now)
			network.Send(n, envelopes(out))
		}
		sent = network.Run(func(n int, e schedule.Envelope[[]byte]) []schedule.Envelope[[]byte] {
			if w.lose(w.graph.Neighbours(n)[e.Port], n) {
				return nil
			}
			if n == 0 {
				w.frames = append(w.frames, e.Message)
			}
			out, _ := w.routers[n].Receive(w.now, e.Message)
			return envelopes(out)
		})
	}
}

func (w *world) wait(d time.Duration) {
	for end := w.now + d; w.now < end; w.exchange() {
		w.now += 100 * time.Millisecond
	}
}

// settledAs reports whether every router has heard what it would in a graph without some links.
func (w *world) settledAs(without ...topo.Pair) bool {
	g, err := topo.New(w.graph.Nodes, slices.DeleteFunc(slices.Clone(w.graph.Links), func(l topo.Link) bool {
		return slices.Contains(without, topo.PairOf(l.A, l.B))
	}))
	fixture.Check(w, err)
	for n, want := range geocast.Settle(g, geocast.DefaultDepth).Tables {
		got := slices.DeleteFunc(slices.Clone(w.routers[n].Links), func(l geocast.Link) bool {
			return len(l.Routes) == 0
		})
		if !slices.EqualFunc(got, want.Links, func(a, b geocast.Link) bool { return reflect.DeepEqual(a, b) }) {
			return false
		}
	}
	return true
}

func (w *world) set(link topo.Pair, up bool) {
	for end, n := range link {
		port, _ := w.graph.Port(n, link[1-end])
		w.routers[n].SetLink(port, w.routers[link[1-end]].Self, up)
	}
	w.exchange()
}

func TestChangesSpreadWithoutWaitingForATimer(t *testing.T) {
	graphs := []*topo.Graph{fixture.Generate(t, "abilene"), fixture.Generate(t, "grid:7x7")} // whose tables take several frames
	for seed := range uint64(30) {
		graphs = append(graphs, fixture.Random(t, seed, 14))
	}
	for seed, g := range graphs {
		w := newWorld(t, g, uint64(seed))
		if !w.settledAs() {
			t.Fatalf("graph %d has not settled", seed)
		}
		for _, link := range g.Pairs()[:min(4, len(g.Pairs()))] {
			w.set(link, false)
			if !w.settledAs(link) {
				t.Fatalf("graph %d has not settled without %v", seed, link)
			}
			w.set(link, true)
			if !w.settledAs() {
				t.Fatalf("graph %d has not settled with %v back", seed, link)
			}
		}
	}
}

func TestRoutesExpireAndComeBack(t *testing.T) {
	w := newWorld(t, fixture.Generate(t, "ring:5"), 1)
	w.wait(10 * time.Second)
	w.lose = func(from, to int) bool { return topo.PairOf(from, to) == topo.Pair{0, 1} }
	w.wait(1900 * time.Millisecond)
	if !w.settledAs() {
		t.Error("routes expired early")
	}
	w.wait(100 * time.Millisecond)
	if !w.settledAs(topo.Pair{0, 1}) {
		t.Error("routes did not expire")
	}
	w.lose = func(int, int) bool { return false }
	w.wait(geocast.Interval)
	if !w.settledAs() {
		t.Error("routes did not come back")
	}
}

func TestLostFramesAreMadeUpFor(t *testing.T) {
	w := newWorld(t, fixture.Generate(t, "grid:6x6"), 1)
	w.lose = func(int, int) bool { return w.random.IntN(3) == 0 }
	w.set(topo.Pair{0, 1}, false)
	w.wait(3 * time.Second)
	w.lose = func(int, int) bool { return false }
	w.wait(geocast.Interval)
	if !w.settledAs(topo.Pair{0, 1}) {
		t.Error("it has not settled")
	}
}

func TestARestartedRouterIsHeard(t *testing.T) {
	w := newWorld(t, fixture.Generate(t, "abilene"), 1)
	w.start(3, 1<<40)
	w.exchange()
	if !w.settledAs() {
		t.Error("with its clock ahead, not at once")
	}
	w.start(3, 0)
	w.wait(geocast.Expiry + geocast.Interval)
	if !w.settledAs() {
		t.Error("with its clock set back, not after the expiry")
	}
}

func refuses(t *testing.T, r *geocast.Router, frame []byte, want geocast.Refusal) {
	t.Helper()
	version := r.Version
	routes := maps.Clone(r.Links[0].Routes)
	if _, err := r.Receive(0, frame); !errors.Is(err, want) || r.Version != version || !reflect.DeepEqual(routes, r.Links[0].Routes) {
		t.Errorf("got %v, want %v; the version went from %d to %d", err, want, version, r.Version)
	}
}

func TestBadAdvertisementsChangeNothing(t *testing.T) {
	w := newWorld(t, fixture.Generate(t, "line:3"), 1)
	victim := w.routers[0]
	sender := w.routers[1]
	path := func(ids ...geocast.ID) []byte { return geocast.Encode([]geocast.Route{{Path: ids}})[0] }
	good := sender.Sign(0, 0, 1, path(77, sender.Self))
	for at := range good {
		refuses(t, victim, good[:at], geocast.Truncated)
		if changed := bytes.Clone(good); at != 2 && at != 3 { // the length
			changed[at] ^= 1
			refuses(t, victim, changed, geocast.Forged)
		}
	}
	refuses(t, victim, append(bytes.Clone(good), make([]byte, 1200)...), geocast.Oversized)
	refuses(t, victim, sender.Sign(0, 0, 1, path(append(make([]geocast.ID, 128), sender.Self)...)), geocast.Oversized)
	refuses(t, victim, sender.Sign(0, 0, 1, path(77, 78)), geocast.Malformed)
	refuses(t, victim, sender.Sign(1, 0, 1, path(sender.Self)), geocast.Stranger)
	refuses(t, victim, w.frames[len(w.frames)-1], geocast.Replayed)

	var err error
	for part := 0; part < 100 && err == nil; part++ {
		_, err = victim.Receive(0, sender.Sign(0, part, 100, bytes.Repeat(path(sender.Self), 40)))
	}
	if !errors.Is(err, geocast.Oversized) || !w.settledAs() {
		t.Errorf("a table of 4,000 routes: %v", err)
	}

	// Nor does a restart make the old ones fresh.
	w.start(0, 1<<40)
	for _, frame := range w.frames {
		_, _ = w.routers[0].Receive(0, frame)
		if len(w.routers[0].Links[0].Routes) > 0 {
			t.Fatal("a replay was believed")
		}
	}
}

// FuzzAdvertisement signs what it is given, so that it gets past the key.
func FuzzAdvertisement(f *testing.F) {
	f.Add(geocast.Encode([]geocast.Route{{Path: geocast.Path{7, geocast.IDOf("1")}, Coverage: &geocast.Area{2}}})[0], uint8(0), uint8(1))
	f.Fuzz(func(t *testing.T, routes []byte, part, parts uint8) {
		w := newWorld(t, fixture.Generate(t, "ring:3"), 1)
		if _, err := w.routers[0].Receive(0, routes); err == nil {
			t.Error("it took a frame that was not signed")
		}
		_, _ = w.routers[0].Receive(0, w.routers[1].Sign(0, int(part), int(parts), routes))
		w.routers[0].Image()
		w.wait(geocast.Interval)
		if !w.settledAs() {
			t.Error("the next advertisement did not put it right")
		}
	})
}

func TestOnlyChangesAreSent(t *testing.T) {
	w := newWorld(t, fixture.Generate(t, "ba:100,2"), 1)
	w.wait(geocast.Interval)
	size := func(during func()) int {
		w.frames = nil
		during()
		return len(slices.Concat(w.frames...)) / len(w.graph.Neighbours(0))
	}
	quiet := size(func() { w.wait(geocast.Interval) })
	moved := size(func() {
		w.routers[99].SetCoverage(&geocast.Area{1})
		w.exchange()
	})
	if got := w.routers[0].CoverageOf(w.routers[99].Self); quiet > 100 || moved > 500 || got == nil {
		t.Errorf("a link carries %d bytes when nothing happens, and %d for the coverage %v", quiet, moved, got)
	}
}

func TestARouterThatListensFirstChangesNothing(t *testing.T) {
	w := newWorld(t, fixture.Generate(t, "abilene"), 1)
	versions := func() (sum uint64) {
		for _, r := range w.routers[1:] {
			sum += r.Version
		}
		return sum
	}
	before := versions()
	w.start(0, 1<<40)
	w.routers[0].ListenUntil = time.Minute
	w.wait(time.Second)
	if !w.settledAs() || versions() != before {
		t.Errorf("the others' tables changed %d times", versions()-before)
	}
}

func TestNeighboursThatRestartTogetherChangeNothing(t *testing.T) {
	w := newWorld(t, fixture.Generate(t, "line:6"), 1)
	before := w.routers[0].Version + w.routers[5].Version
	for n := 1; n < 5; n++ {
		w.start(n, 1<<40)
		w.routers[n].ListenUntil = time.Minute
	}
	w.wait(time.Second)
	listening := slices.ContainsFunc(w.routers, func(r *geocast.Router) bool { return r.ListenUntil != 0 })
	if after := w.routers[0].Version + w.routers[5].Version; listening || !w.settledAs() || after != before {
		t.Errorf("the ends' tables changed %d times; some still listen: %v", after-before, listening)
	}
}
