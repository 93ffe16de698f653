package announce

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

var (
	testKey = netkey.Key{
		IPv4:    netip.MustParsePrefix("10.200.0.0/16"),
		IPv6:    netip.MustParsePrefix("fd00::/64"),
		MTU:     netkey.DefaultMTU,
		Secrets: []netkey.Secret{{1}},
	}
	// allowed covers what networks returns, and the IPv4 pool.
	allowed = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("2001::/16")}
)

func notaryOf(t testing.TB, grant identity.Grant, boot int) *notary.Notary {
	key := testKey
	var err error
	if !grant.Holder {
		key, err = key.Invite(grant)
		fixture.Check(t, err)
	}
	made, err := notary.New(key, grant.Name, fmt.Sprint("boot ", boot))
	fixture.Check(t, err)
	return made
}

// invite gives a node a new key, for its next start.
func (w *network) invite(n int, grant identity.Grant, boot int) {
	grant.Name = strconv.Itoa(n)
	grant.Prefixes = allowed
	grant.Issued = time.Unix(0, int64(w.now))
	h := w.hosts[n]
	h.notary = notaryOf(w, grant, boot)
	h.id = h.notary.Host()
}

func newSigned(t *testing.T, seed uint64, grants ...identity.Grant) *network {
	w := newNetwork(t, seed, slices.Repeat([]int{MaxHeld}, len(grants))...)
	for n, grant := range grants {
		w.invite(n, grant, 0)
	}
	for n := range grants {
		w.start(n, nil)
	}
	return w
}

func newSignedLine(t *testing.T, grants ...identity.Grant) *network {
	w := newSigned(t, 0, grants...)
	for n := 1; n < len(grants); n++ {
		w.connect(n-1, n)
	}
	return w
}

func TestARevokedKeysPagesStayDeadWhenItsNameReturns(t *testing.T) {
	for _, stored := range []bool{false, true} {
		w := newSignedLine(t, make([]identity.Grant, 3)...)
		w.mayWithdraw = func(announcement) bool { return true }
		w.set(0, networks(0, 5, true))
		w.hosts[0].reissueFrom(1 << 60)
		w.pass(3 * time.Second)
		signer, err := testKey.Signer()
		fixture.Check(t, err)
		revocation, err := signer.Revoke("0", time.Unix(0, int64(w.now)-1))
		fixture.Check(t, err)
		w.invite(0, identity.Grant{}, 0)
		for _, h := range w.hosts {
			_, err := h.notary.Add(revocation)
			fixture.Check(t, err)
		}
		if stored {
			w.restart(2)
		}
		w.hosts[0].own = networks(100, 5, true)
		w.start(0, nil)
		w.pass(5 * time.Second)
		w.allAgree()
	}
}

func TestASlowTransferIsNotBegunAgainForItsGaps(t *testing.T) {
	w := newSignedLine(t, make([]identity.Grant, 2)...)
	w.set(0, networks(0, 1500, true))
	w.set(0, networks(0, 1500, false)) // so that no state on the way was ever the origin's
	w.set(0, networks(2000, 1500, true))
	asked := 0
	w.hosts[1].tamper = func(_ int, m *Message) { asked += len(m.Have) }
	for range 12 {
		w.pass(w.mostLate)
		w.now += askEvery / 2
	}
	w.pass(5 * time.Second)
	w.allAgree()
	if asked > 0 {
		t.Errorf("it asked again %d times", asked)
	}
}

func TestALeafThatNeverRestsStarvesNobody(t *testing.T) {
	w := newSignedLine(t, identity.Grant{Leaf: true}, identity.Grant{}, identity.Grant{})
	w.mostLate = tick
	w.set(1, networks(0, 3, true))
	w.pass(time.Second)
	leaf := w.hosts[0]
	for round := range 6 {
		for number := range uint16(400) {
			leaf.issue(number+uint16(round)*400, &page{})
		}
		leaf.links[1].waiting = false
		leaf.Poll(w.now)
		leaf.links[1].waiting = false
		if round == 1 {
			w.set(1, networks(10, 3, true))
		}
		w.pass(tick)
	}
	if !maps.Equal(w.hosts[2].known, w.announced()) {
		t.Errorf("the last node knows %d prefixes", len(w.hosts[2].known))
	}
}

func TestALeafsPageHoldsFewPrefixes(t *testing.T) {
	w := newSignedLine(t, identity.Grant{Leaf: true}, identity.Grant{})
	crowd := map[cidr.Key]bool{}
	for n := 0; len(crowd) <= mostOnLeafsPage; n++ {
		key := cidr.Of(netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)}), 32))
		if pageOf(key) == 0 {
			crowd[key] = true
		}
	}
	w.set(0, crowd)
	w.pass(2 * time.Second)
	if h := w.hosts[1]; len(h.known) > 0 || h.Refusal(0) == nil {
		t.Errorf("it has taken %d prefixes, and says %v", len(h.known), h.Refusal(0))
	}
}

func FuzzSignedPages(f *testing.F) {
	origin := notaryOf(f, identity.Grant{Name: "origin", Holder: true}, 0)
	relay := notaryOf(f, identity.Grant{Name: "relay"}, 0)
	own := notaryOf(f, identity.Grant{Name: "own"}, 0)
	announced := networks(0, 3, true)
	author := New(Config{Self: origin.Host(), Notary: origin, Start: 1, MaxOwn: MaxOwn})
	author.Set(announced)
	author.issueFloor()
	genuine := author.origin(author.Self).update(author.Self, 0, lastVersion, new(batchSize))
	f.Add((&Message{Updates: []Update{genuine}}).Encode())
	f.Add((&Message{Ahead: []Update{genuine}}).Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Decode(data)
		if err != nil {
			return
		}
		n := New(Config{Self: own.Host(), Notary: own, Start: 2, MaxHeld: MaxHeld, Send: func(_ ids.Link, m *Message) { m.Encode() }})
		n.SetMembers(0, map[ids.Host]bool{origin.Host(): true})
		n.Open(1, Neighbour{relay.Host(), relay.Certificate()})
		n.Receive(0, 1, m)
		n.Poll(time.Minute)
		for id := range n.origins {
			for _, key := range n.Few(id, MaxHeld) {
				if id != origin.Host() || !announced[key] {
					t.Fatalf("it took %s of %s", key, id)
				}
			}
		}
		fixture.Check(t, New(n.Config).Restore(n.Snapshot(func() {})()))
	})
}
