package sim

import (
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
)

// These take more steps, in the right order, than a random liar would.

func settledTale(t *testing.T, seed uint64, leaf bool) *tale {
	w := newTale(t, seed, leaf)
	fixture.Check(t, w.Settle(time.Minute))
	return w
}

// say sends a record that the liar signs.
func (l *liar) say(e *end, r *mesh.Record) {
	l.tamper = nil
	e.send(&mesh.Message{Holding: e.said, Fingerprint: 1, Records: []*mesh.Record{signedBy(l.notary, l.notary.Author(), r)}})
	l.freezeRecord()
}

// freezeRecord keeps the agent from putting right what the others hold of it.
func (l *liar) freezeRecord() {
	l.lies = true
	l.tamper = l.dropOwn
}

func TestAnOldNeighbourCannotKeepANameFromAHostThatHasRebooted(t *testing.T) {
	for seed := range uint64(4) {
		w := settledTale(t, seed, false)
		victim := w.liar.ends[0].far.host
		address := victim.Address()
		w.liar.freezeRecord()
		w.liar.ends[0].cable.SetCut(true)
		victim.PowerOff()
		fixture.Check(t, w.Run(time.Second))
		victim.Start()
		fixture.Check(t, w.Run(5*time.Second))
		for _, h := range w.honest() {
			if m := h.active.Member(victim.id); m == nil || m.Absence != mesh.Present || m.IPv4 != address {
				t.Fatalf("seed %d: %s has %s as %+v", seed, h, victim, m)
			}
		}
	}
}

func TestTwoRecordsOfOneVersionLeaveNobodyInTwoMinds(t *testing.T) {
	for seed := range uint64(4) {
		w := settledTale(t, seed, true)
		ends := w.liar.ends
		lonely := ends[0].far.host
		cut := func(cut bool) {
			for _, e := range lonely.ends {
				e.cable.SetCut(cut && e.far.host != w.liar.Host)
			}
			fixture.Check(t, w.Run(3*time.Second))
		}
		cut(true)
		for i, e := range ends[:2] {
			r := editable(w.liar.own)
			r.Version.Sequence = 1000
			r.Links = r.Links[i:]
			w.liar.say(e, r)
		}
		w.liar.Hang()
		fixture.Check(t, w.Run(time.Second/2))
		for _, e := range lonely.ends {
			e.cable.SetCut(false)
		}
		fixture.Check(t, w.runUntil(6*time.Second, w.honestHaveSettled))
	}
}

func TestALeafsClonesDoNotFillTheNetwork(t *testing.T) {
	for seed := range uint64(4) {
		n := New(fixture.Generate(t, "star:8"), Options{Seed: seed, Keyed: true, MaxNodes: 4})
		n.Hosts[1].Invite(identity.Grant{Leaf: true})
		for _, clone := range n.Hosts[2:7] {
			clone.Name = n.Hosts[1].Name
			clone.hostKey = n.Hosts[1].hostKey
		}
		for _, h := range n.Hosts {
			h.Start()
			fixture.Check(t, n.Run(3*time.Second))
		}
		if last := n.Hosts[7]; n.Hosts[0].active.Member(last.id) == nil {
			t.Errorf("seed %d: the newcomer is turned away", seed)
		}
	}
}

// A host that trusts only the new secret cannot check what it signed under the old one.
func TestAHostOutbidsTheRecordsOfAKeyThatItNoLongerTrusts(t *testing.T) {
	n := New(fixture.Generate(t, "line:3"), Options{Keyed: true})
	old := n.key().Secrets[0]
	invite := func(h *Host, secrets ...netkey.Secret) {
		key := n.key()
		key.Secrets = secrets
		key, err := key.Invite(identity.Grant{Name: h.Name})
		fixture.Check(t, err)
		h.hostKey = key.Host
		h.Stop(true)
		h.Start()
	}
	invite(n.Hosts[0], old)
	invite(n.Hosts[1], old, netkey.Secret{2})
	invite(n.Hosts[2], old, netkey.Secret{2})
	for range 10 {
		n.Cables[0].FalseAlarm()
		fixture.Check(t, n.Run(time.Second))
	}
	n.Hosts[0].MTU = 1300
	invite(n.Hosts[0], netkey.Secret{2})
	fixture.Check(t, n.Run(time.Second))
	fixture.Check(t, n.Settle(5*time.Second))
}

func TestALeafThatNeverFollowsHoldsAChangeUpForOnlyAMoment(t *testing.T) {
	w := settledTale(t, 0, true)
	stuck := w.liar.ends[0].said.Plans
	w.liar.lies = true
	w.liar.tamper = func(m *mesh.Message) { m.Holding.Plans = stuck }
	w.Hosts[newcomer].Start()
	fixture.Check(t, w.Run(4*time.Second))
	fixture.Check(t, w.honestHaveSettled())
}

func TestALeafCannotWishForTheAddressOfAHostThatIsOff(t *testing.T) {
	w := settledTale(t, 0, true)
	wanted := w.pools().IPv4For(w.Hosts[newcomer].Name)
	for i, links := range [][]mesh.Adjacency{nil, w.liar.own.Links} { // it leaves the plan, and comes as if new
		r := editable(w.liar.own)
		r.Version.Sequence += 1000 + uint64(i)
		r.Links = links
		r.IPv4 = wanted
		w.liar.say(w.liar.ends[0], r)
		fixture.Check(t, w.Run(4*time.Second))
	}
	w.Hosts[newcomer].Start()
	fixture.Check(t, w.Run(4*time.Second))
	if got := w.Hosts[newcomer].Address(); got != wanted {
		t.Errorf("the newcomer has %s, and not %s", got, wanted)
	}
}

func TestALeafCannotLetItsNumberLapse(t *testing.T) {
	w := settledTale(t, 0, true)
	r := editable(w.liar.own)
	r.Version.Sequence = 1 << 62
	w.liar.say(w.liar.ends[0], r)
	fixture.Check(t, w.Run(10*time.Second))
	w.Hosts[newcomer].Start()
	fixture.Check(t, w.Run(4*time.Second))
	fixture.Check(t, w.honestHaveSettled())
}

func TestAStolenKeysHighNumberDiesWithIt(t *testing.T) {
	w := settledTale(t, 0, false)
	r := editable(w.liar.own)
	r.Version.Sequence = 1 << 50
	w.liar.say(w.liar.ends[0], r)
	fixture.Check(t, w.Run(time.Second))
	w.Hosts[0].Revoke(w.liar.Name)
	fixture.Check(t, w.Run(3*time.Second))
	w.liar.Cure()
	w.liar.Invite(identity.Grant{Leaf: true})
	w.liar.Wish(0) // which restarts it
	fixture.Check(t, w.Settle(10*time.Second))
}
