package announce

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

type announcement struct {
	origin ids.Host
	key    cidr.Key
}

// A ring is nodes whose links deliver in order, at any pace. A link has its far end's number.
type ring struct {
	*testing.T
	now     time.Duration
	maxHeld int
	nodes   []*Node
	own     []map[cidr.Key]bool
	known   []map[announcement]bool // as each node's changes have it
	queues  map[[2]int][][]byte
	bytes   int
}

func newRing(t *testing.T, size, maxHeld int) *ring {
	r := &ring{T: t, maxHeld: maxHeld, nodes: make([]*Node, size), queues: map[[2]int][][]byte{}}
	for n := range size {
		r.own = append(r.own, map[cidr.Key]bool{})
		r.known = append(r.known, nil)
		r.start(n, nil, 1)
	}
	for n := range size {
		r.reconnect(n)
	}
	return r
}

func (r *ring) members(but int) map[ids.Host]bool {
	members := map[ids.Host]bool{}
	for n := range r.nodes {
		members[ids.Host(n)] = n != but
	}
	return members
}

func (r *ring) start(n int, snapshot []byte, version uint64) {
	r.nodes[n] = New(Config{Self: ids.Host(n), Start: version, MaxOwn: MaxOwn, MaxHeld: r.maxHeld, Send: func(to ids.Link, m *Message) {
		data := m.Encode()
		r.bytes += len(data)
		r.queues[[2]int{n, int(to)}] = append(r.queues[[2]int{n, int(to)}], data)
	}})
	r.known[n] = map[announcement]bool{}
	if snapshot != nil {
		fixture.Check(r, r.nodes[n].Restore(snapshot))
	}
	r.nodes[n].SetMembers(r.now, r.members(-1))
	r.nodes[n].Set(r.own[n])
}

// reconnect replaces the channel from a node to the next, and loses what was in it.
func (r *ring) reconnect(a int) {
	b := (a + 1) % len(r.nodes)
	for _, ends := range [][2]int{{a, b}, {b, a}} {
		delete(r.queues, ends)
		r.nodes[ends[0]].Open(ids.Link(ends[1]), Neighbour{})
	}
}

func (r *ring) set(n int, changes map[cidr.Key]bool) {
	maps.Copy(r.own[n], changes)
	r.nodes[n].Set(changes)
}

// step gives a node one message from each side, and reports whether there was any.
func (r *ring) step(n int) (busy bool) {
	node := r.nodes[n]
	for _, from := range []int{(n + 1) % len(r.nodes), (n + len(r.nodes) - 1) % len(r.nodes)} {
		if queue := r.queues[[2]int{from, n}]; len(queue) > 0 {
			m, err := Decode(queue[0])
			fixture.Check(r, err)
			r.queues[[2]int{from, n}] = queue[1:]
			node.Receive(r.now, ids.Link(from), m)
			busy = true
		}
	}
	before := r.bytes
	node.Poll(r.now)
	for c, more := node.NextChange(); more; c, more = node.NextChange() {
		for _, key := range c.Added {
			r.known[n][announcement{c.Origin, key}] = true
		}
		for _, key := range c.Removed {
			delete(r.known[n], announcement{c.Origin, key})
		}
	}
	return busy || r.bytes > before
}

func (r *ring) run(each func()) {
	for busy := true; busy; each() {
		busy = false
		for n := range r.nodes {
			busy = r.step(n) || busy
		}
	}
}

func (r *ring) settle() {
	r.Helper()
	r.run(func() {})
	want := map[announcement]bool{}
	for n, own := range r.own {
		for key, announced := range own {
			if announced {
				want[announcement{ids.Host(n), key}] = true
			}
		}
	}
	for n, known := range r.known {
		if !maps.Equal(known, want) || !r.nodes[n].Quiet() {
			r.Fatalf("node %d knows %d prefixes, and there are %d", n, len(known), len(want))
		}
	}
}

func (r *ring) restart(n int, snapshot []byte, version uint64) {
	r.start(n, snapshot, version)
	r.reconnect(n)
	r.reconnect((n + len(r.nodes) - 1) % len(r.nodes))
}

func networks(first, count int, announced bool) map[cidr.Key]bool {
	keys := map[cidr.Key]bool{}
	for n := first; n < first+count; n++ {
		prefix := netip.PrefixFrom(netip.AddrFrom4([4]byte{10 + byte(n>>16), byte(n >> 8), byte(n)}), 24)
		if n%5 == 0 {
			prefix = netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 1, byte(n >> 16), byte(n >> 8), byte(n)}), 41)
		}
		keys[cidr.Of(prefix)] = announced
	}
	return keys
}

func TestAllAgreeAfterAnySchedule(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		r := newRing(t, 3+random.IntN(4), MaxHeld)
		for range 80 {
			r.now += time.Second
			switch n := random.IntN(len(r.nodes)); random.IntN(12) {
			case 0, 1:
				r.set(n, networks(random.IntN(50), random.IntN(20), random.IntN(2) == 0))
			case 2:
				r.reconnect(n)
			case 3:
				snapshot := [][]byte{nil, r.nodes[n].Snapshot(func() {})()}[random.IntN(2)]
				r.own[n] = networks(random.IntN(50), random.IntN(3), true)
				r.restart(n, snapshot, uint64(r.now))
			case 4:
				r.nodes[n].SetMembers(r.now, r.members(random.IntN(len(r.nodes))))
			case 5:
				r.now += forgetAfter
			default:
				r.step(n)
			}
		}
		for _, node := range r.nodes {
			node.SetMembers(r.now, r.members(-1))
		}
		r.settle()
	}
}

func TestARestartWithdrawsNothingThatItStillAnnounces(t *testing.T) {
	r := newRing(t, 4, MaxHeld)
	r.set(0, networks(0, 30_000, true))
	r.settle()
	r.own[0] = networks(0, 29_990, true)
	r.restart(0, nil, 1<<40)
	r.run(func() {
		if len(r.known[2]) < 29_990 {
			t.Fatalf("only %d are left", len(r.known[2]))
		}
	})
	r.settle()
}

func TestAClockThatWentBackDoesNoLastingHarm(t *testing.T) {
	r := newRing(t, 3, MaxHeld)
	r.own[0] = networks(0, 100, true)
	r.restart(0, nil, 1<<40)
	r.settle()
	r.own[0] = networks(90, 20, true)
	r.restart(0, nil, 1)
	r.settle()
}

func TestAChangeCostsOnePageAndNoPrefixCostsNothing(t *testing.T) {
	r := newRing(t, 4, MaxHeld)
	r.settle()
	if r.bytes > 8 {
		t.Errorf("%d bytes for nothing", r.bytes)
	}
	r.set(0, networks(0, 100_000, true))
	r.run(func() {
		for _, queue := range r.queues {
			if len(queue) > 2 || len(queue) > 0 && len(queue[0]) > 2*batchSize {
				t.Fatalf("%d messages wait, the first of %d bytes", len(queue), len(queue[0]))
			}
		}
	})
	r.bytes = 0
	r.set(0, networks(7, 1, false))
	r.reconnect(1)
	r.settle()
	if r.bytes > 2000 {
		t.Errorf("%d bytes for one prefix and a new channel", r.bytes)
	}
}

func TestAnOriginPastTheLimitIsRefusedUntilItFits(t *testing.T) {
	r := newRing(t, 3, 100)
	r.set(0, networks(0, 10, true))
	r.set(1, networks(100, 95, true))
	r.run(func() {})
	if len(r.nodes[2].Refused()) != 1 || r.nodes[2].held > 100 {
		t.Fatalf("it holds %d, and refuses %v", r.nodes[2].held, r.nodes[2].Refused())
	}
	r.set(1, networks(100, 50, false))
	r.run(func() {})
	r.now += askEvery
	r.settle()
}

func FuzzDecode(f *testing.F) {
	n := New(Config{Self: 1, MaxOwn: MaxOwn})
	n.Set(networks(0, 6, true))
	f.Add((&Message{Have: []Have{{Origin: 2, Version: 3}}, Updates: []Update{n.origin(1).update(1, 0, lastVersion, new(1000))}}).Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Decode(data)
		if err != nil {
			return
		}
		n := New(Config{Self: 2, MaxOwn: MaxOwn, MaxHeld: MaxHeld, Send: func(ids.Link, *Message) {}})
		n.SetMembers(0, map[ids.Host]bool{1: true})
		n.Open(1, Neighbour{})
		n.Receive(0, 1, m)
		n.Poll(0)
		for c, more := n.NextChange(); more; c, more = n.NextChange() {
			for _, key := range c.Added {
				if prefix := key.Prefix(); !prefix.IsValid() || prefix != prefix.Masked() {
					t.Fatalf("it took %s", prefix)
				}
			}
		}
	})
}
