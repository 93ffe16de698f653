package announce

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// honestNodes are in a ring. The liar comes after them, and is next to every one.
const honestNodes = 6

// A liar has a real key and a real node, whose messages are tampered with. It hears all that anybody
// sends at once, so its lies are ahead of the truth.
type liar struct {
	*network
	self  *testHost
	heard []Update // also in earlier runs and boots
}

func (l *liar) one(of ...uint64) uint64 { return of[l.random.IntN(len(of))] }

func (l *liar) overhear(_ int, m *Message) {
	read, err := Decode(m.Encode())
	fixture.Check(l, err)
	for _, u := range read.Updates {
		if u.Origin == l.self.id {
			continue
		}
		l.heard = append(l.heard, u)
		if l.self.lies {
			l.tell(&Message{Updates: []Update{l.thinned(u)}})
		}
	}
}

func (l *liar) tell(m *Message) {
	if to := l.random.IntN(honestNodes); l.hosts[to].links[honestNodes] != nil {
		l.deliver(honestNodes, to, m.Encode())
	}
}

func (l *liar) speak(_ int, m *Message) {
	for i, u := range m.Updates {
		u.Pages = slices.Clone(u.Pages)
		for at, p := range u.Pages {
			if p.Proof != nil {
				u.Pages[at].Proof = new(*p.Proof)
			}
		}
		restoreAuthors(u.Pages)
		if u.Origin != l.self.id {
			m.Updates[i] = l.thinned(u)
		}
	}
}

// thinned leaves pages out, but not the last, and lies about where the transfer starts and ends.
func (l *liar) thinned(u Update) Update {
	last := u.last()
	u.Pages = slices.DeleteFunc(slices.Clone(u.Pages), func(p Page) bool { return p.Version != last && l.random.IntN(3) > 0 })
	u.After = 0
	u.Goal = l.one(0, 0, 1<<60, math.MaxUint64)
	return u
}

func (l *liar) lie() {
	old := l.heard[l.random.IntN(len(l.heard))]
	switch l.random.IntN(5) {
	case 0:
		l.tell(&Message{Updates: []Update{l.thinned(old)}})
	case 1:
		l.tell(&Message{Have: []Have{{Origin: old.Origin, Version: l.one(boundaries()...)}}})
	case 2:
		partial := Page{Number: old.Pages[0].Number % pages, Version: l.one(old.last(), uint64(l.now)), Partial: true, Proof: old.Pages[0].Proof}
		partial.WholeAt = min(old.Pages[0].Version, partial.Version-1)
		l.tell(&Message{Ahead: []Update{{Origin: old.Origin, Pages: []Page{partial}}}})
	case 3:
		l.tell(&Message{Updates: []Update{l.overreach()}})
	default:
		l.tell(&Message{Updates: []Update{l.falsify(old)}})
	}
}

func (l *liar) sign(origin ids.Host, p Page) Update {
	p.Proof.Signature = l.self.notary.Sign(notary.ForPage, p.signed(origin))
	return Update{Origin: origin, Pages: []Page{p}}
}

// overreach is a genuine page of the liar's, with a prefix that it may not announce.
func (l *liar) overreach() Update {
	texts := []string{"192.0.2.0/24", "0.0.0.0/0", "8.0.0.0/6", "10.200.0.7/32", "10.200.0.0/16", "fd00::1/128"}
	key := cidr.Of(netip.MustParsePrefix(texts[l.random.IntN(len(texts))]))
	proof := &Proof{Author: l.self.notary.Author()}
	return l.sign(l.self.id, Page{Number: pageOf(key), Version: uint64(l.now), Prefixes: key.Append(nil), Proof: proof})
}

// falsify returns a page that its origin never wrote.
func (l *liar) falsify(u Update) Update {
	p := u.Pages[l.random.IntN(len(u.Pages))]
	p.Proof = new(*p.Proof)
	switch l.random.IntN(5) {
	case 0:
		p = Page{Number: floorPage, Version: uint64(l.now), Floor: uint64(l.now), Proof: p.Proof}
	case 1:
		wrong := wrongPage(uint64(l.now)).Updates[0].Pages[0]
		wrong.Proof = p.Proof
		p = wrong
	case 2:
		p.Version = max(p.Version, l.one(boundaries()...))
	case 3:
		u.Origin = l.hosts[l.random.IntN(honestNodes)].id
	default:
		p.Prefixes = nil
		p.Version = uint64(l.now)
	}
	switch l.random.IntN(4) {
	case 0:
		p.Proof = nil
	case 1:
		p.Proof.Author = l.self.notary.Author()
		return l.sign(u.Origin, p)
	case 2:
		return l.sign(u.Origin, p)
	}
	return Update{Origin: u.Origin, Pages: []Page{p}}
}

// event changes what an honest node announces, in one of the ways that there are.
func (l *liar) event(boot int) {
	n := l.random.IntN(honestNodes)
	h := l.hosts[n]
	changes := networks(100*n+l.random.IntN(20), 8, l.random.IntN(2) == 0)
	switch l.random.IntN(4) {
	case 0, 1:
		l.set(n, changes)
	case 2:
		l.set(n, changes) // which no neighbour hears of from this run
		l.restart(n)
	default:
		l.invite(n, identity.Grant{Holder: h.notary.Certificate().Holder}, boot)
		l.start(n, nil)
		for _, other := range l.hosts {
			other.SetMembers(l.now, l.membersBut(-1))
		}
	}
}

func (l *liar) run(d time.Duration) {
	for range d / tick {
		l.lie()
		l.lie()
		l.pass(tick)
	}
}

func testLiar(t *testing.T, seed uint64, leaf bool) {
	grants := make([]identity.Grant, honestNodes+1)
	grants[seed%honestNodes].Holder = true
	grants[(seed+1)%honestNodes].Holder = true
	grants[honestNodes].Leaf = leaf
	w := newSigned(t, seed, grants...)
	w.mostLate = min(w.mostLate, 2*tick)
	l := &liar{network: w, self: w.hosts[honestNodes]}
	for n := range honestNodes {
		w.connect(n, (n+1)%honestNodes)
		w.connect(n, honestNodes)
		w.hosts[n].tamper = l.overhear
		w.set(n, networks(100*n, 20, true))
	}
	w.set(honestNodes, networks(1000, 2, true))
	w.mayAdd = func(_ int, a announcement) bool {
		origin := w.hostOf(a.origin)
		return origin.Node == nil || origin.own[a.key] || origin.dropped[a.key]
	}
	w.pass(3 * time.Second)
	l.self.tamper = l.speak
	l.self.lies = true
	for round := range 10 {
		l.event(1 + round)
		l.run(6 * time.Second)
		w.allAgree()
	}
	l.self.tamper = nil
	l.self.lies = false
	w.pass(time.Minute)
	w.isSilent()
}

func TestAMemberThatForgesAndReplaysChangesNoPrefixes(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds/5; seed++ {
		testLiar(t, seed, false)
	}
}

func TestALeafChangesNoPrefixesWhateverItSends(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds/10; seed++ {
		testLiar(t, seed, true)
	}
}

func TestARelayCannotChangeAPagesCertificate(t *testing.T) {
	w := newSignedLine(t, make([]identity.Grant, 3)...)
	own := w.hosts[0].notary.Author()
	later := testKey
	later.Secrets = append(slices.Clone(later.Secrets), [32]byte{2})
	other, err := later.As("other")
	fixture.Check(t, err)
	padded := &notary.Author{Certificate: slices.Concat(own.Certificate, other.Certificate.ForTLS()[1]), Boot: own.Boot}
	w.hosts[1].tamper = func(_ int, m *Message) {
		for _, u := range m.Updates {
			u.Pages[0].Proof = new(*u.Pages[0].Proof)
			u.Pages[0].Proof.Author = padded
		}
	}
	w.set(0, networks(0, 3, true))
	w.pass(3 * time.Second)
	if len(w.hosts[1].known) != 3 || len(w.hosts[2].known) != 0 {
		t.Errorf("the relay knows %d prefixes, and the next %d", len(w.hosts[1].known), len(w.hosts[2].known))
	}
}
