package announce

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const tick = 100 * time.Millisecond

// A network is nodes in virtual time, whose links delay messages and keep their order.
type network struct {
	*testing.T
	name     string
	random   *rand.Rand
	now      time.Duration
	mostLate time.Duration
	hosts    []*testHost
	sent     int // messages
	// mayWithdraw says which prefixes a node may lose while their origin announces them.
	mayWithdraw func(announcement) bool
	mayAdd      func(node int, a announcement) bool
}

type testHost struct {
	*Node
	maxHeld  int
	released bool // it ignores the keys for partial pages
	lies     bool // so it may be misled itself
	own      map[cidr.Key]bool
	dropped  map[cidr.Key]bool // that it has ever withdrawn
	known    map[announcement]bool
	inbox    map[int][]delivery // by neighbour

	id     ids.Host
	notary *notary.Notary           // or nil
	tamper func(to int, m *Message) // or nil
}

type delivery struct {
	at   time.Duration
	data []byte
}

// newNetwork makes a node for each limit on what it holds, with no links.
func newNetwork(t *testing.T, seed uint64, limits ...int) *network {
	w := &network{T: t, name: fmt.Sprint("seed ", seed), random: rand.New(rand.NewPCG(seed, 1)), now: time.Second}
	w.mostLate = time.Duration(1+w.random.IntN(6)) * tick
	w.mayWithdraw = func(announcement) bool { return false }
	w.mayAdd = func(int, announcement) bool { return true }
	for n, limit := range limits {
		w.hosts = append(w.hosts, &testHost{
			id:      ids.Host(n),
			maxHeld: limit,
			own:     map[cidr.Key]bool{},
			dropped: map[cidr.Key]bool{},
			inbox:   map[int][]delivery{},
		})
	}
	for n := range w.hosts {
		w.start(n, nil)
	}
	return w
}

func newLine(t *testing.T, limits ...int) *network {
	w := newNetwork(t, 0, limits...)
	for n := 1; n < len(limits); n++ {
		w.connect(n-1, n)
	}
	return w
}

// cable makes a ring, or a random graph.
func (w *network) cable(ring bool) {
	size := len(w.hosts)
	for n := range size {
		if ring {
			w.connect(n, (n+1)%size)
		} else if n > 0 {
			w.connect(n, w.random.IntN(n))
			w.connect(w.random.IntN(n), w.random.IntN(size))
		}
	}
}

func (w *network) membersBut(absent int) map[ids.Host]bool {
	members := map[ids.Host]bool{}
	for n, h := range w.hosts {
		members[h.id] = n != absent
	}
	return members
}

// start also restarts.
func (w *network) start(n int, snapshot []byte) {
	h := w.hosts[n]
	send := func(to ids.Link, m *Message) { w.post(n, int(to), m) }
	h.Node = New(Config{Self: h.id, Notary: h.notary, Start: uint64(w.now), MaxOwn: MaxOwn, MaxHeld: h.maxHeld, Send: send})
	h.known = map[announcement]bool{}
	if snapshot != nil {
		fixture.Check(w, h.Restore(snapshot))
	}
	h.SetMembers(w.now, w.membersBut(-1))
	h.Set(h.own)
	for _, neighbour := range w.neighbours(n) {
		w.connect(n, neighbour)
	}
	w.learn(n)
}

func (w *network) restart(n int) { w.start(n, w.hosts[n].Snapshot(func() {})()) }

func (w *network) neighbours(n int) []int { return slices.Sorted(maps.Keys(w.hosts[n].inbox)) }

func (w *network) anyNeighbour(n int) int {
	neighbours := w.neighbours(n)
	return neighbours[w.random.IntN(len(neighbours))]
}

// connect opens a channel, and loses what was in any before.
func (w *network) connect(a, b int) {
	if a == b {
		return
	}
	for _, ends := range [][2]int{{a, b}, {b, a}} {
		w.hosts[ends[0]].inbox[ends[1]] = nil
		far := w.hosts[ends[1]]
		w.hosts[ends[0]].Open(ids.Link(ends[1]), Neighbour{far.id, far.notary.Certificate()})
	}
}

func (w *network) post(from, to int, m *Message) {
	for _, version := range versionsIn(m) {
		if version > math.MaxInt64 {
			w.Fatalf("%s: node %d sends the version %d, at which the release closes the channel", w.name, from, version)
		}
	}
	if tamper := w.hosts[from].tamper; tamper != nil {
		tamper(to, m)
	}
	w.enqueue(from, to, m)
}

func (w *network) enqueue(from, to int, m *Message) {
	w.sent++
	at := w.now + time.Duration(w.random.Int64N(int64(w.mostLate)))
	w.hosts[to].inbox[from] = append(w.hosts[to].inbox[from], delivery{at, m.Encode()})
}

func versionsIn(m *Message) (versions []uint64) {
	for _, have := range m.Have {
		versions = append(versions, have.Version)
	}
	for _, u := range m.Updates {
		versions = append(versions, u.Pages[len(u.Pages)-1].Version)
	}
	return versions
}

func (w *network) deliver(from, to int, data []byte) {
	m, err := Decode(data)
	fixture.Check(w, err)
	if w.hosts[to].released {
		m = &Message{Have: m.Have, Updates: m.Updates, Receipt: m.Receipt}
	}
	w.hosts[to].Receive(w.now, ids.Link(from), m)
}

func (w *network) set(n int, changes map[cidr.Key]bool) {
	h := w.hosts[n]
	for key, announced := range changes {
		h.dropped[key] = h.dropped[key] || h.own[key] && !announced
		h.own[key] = announced
	}
	h.Set(changes)
}

// hostOf returns one with no prefixes for a host that has rebooted.
func (w *network) hostOf(id ids.Host) *testHost {
	if n := slices.IndexFunc(w.hosts, func(h *testHost) bool { return h.id == id }); n >= 0 {
		return w.hosts[n]
	}
	return &testHost{}
}

// learn takes a node's changes, and fails the test if a route that works is among its withdrawals.
func (w *network) learn(n int) {
	h := w.hosts[n]
	for c, more := h.NextChange(); more; c, more = h.NextChange() {
		origin := w.hostOf(c.Origin)
		for _, key := range c.Added {
			if !w.mayAdd(n, announcement{c.Origin, key}) {
				w.Fatalf("%s: at %v node %d takes %s of %s", w.name, w.now, n, key, c.Origin)
			}
			h.known[announcement{c.Origin, key}] = true
		}
		for _, key := range c.Removed {
			lost := announcement{c.Origin, key}
			delete(h.known, lost)
			if origin.own[key] && !origin.dropped[key] && !w.mayWithdraw(lost) {
				w.Fatalf("%s: at %v node %d withdraws %s of node %d", w.name, w.now, n, key, c.Origin)
			}
		}
	}
}

func (w *network) pass(d time.Duration) {
	for end := w.now + d; w.now < end; {
		w.now += tick
		for n, h := range w.hosts {
			for _, from := range w.neighbours(n) {
				for len(h.inbox[from]) > 0 && h.inbox[from][0].at <= w.now {
					w.deliver(from, n, h.inbox[from][0].data)
					h.inbox[from] = h.inbox[from][1:]
				}
			}
			h.Poll(w.now)
			w.learn(n)
		}
	}
}

func (w *network) announced() map[announcement]bool {
	all := map[announcement]bool{}
	for _, h := range w.hosts {
		for key, announced := range h.own {
			if announced {
				all[announcement{h.id, key}] = true
			}
		}
	}
	return all
}

func (w *network) allAgree() {
	w.Helper()
	want := w.announced()
	for n, h := range w.hosts {
		if !h.lies && (!maps.Equal(h.known, want) || len(h.Refused()) > 0) {
			w.Fatalf("%s: node %d knows %d prefixes of %d, and refuses %v", w.name, n, len(h.known), len(want), h.Refused())
		}
	}
}

func (w *network) isSilent() {
	w.Helper()
	before := w.sent
	w.pass(45 * time.Second)
	if w.sent != before {
		w.Fatalf("%s: %d more messages were sent", w.name, w.sent-before)
	}
}
