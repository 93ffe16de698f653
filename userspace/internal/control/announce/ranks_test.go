package announce

import (
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/identity"
)

// ranksAt returns what a node would have after a restart, before it hears from anybody.
func (w *network) ranksAt(n int) map[cidr.Key]cidr.Rank {
	restarted := New(w.hosts[n].Config)
	fixture.Check(w, restarted.Restore(w.hosts[n].Snapshot(func() {})()))
	restarted.SetMembers(w.now, maps.Clone(w.hosts[n].members))
	found := map[cidr.Key]cidr.Rank{}
	for c, more := restarted.NextChange(); more; c, more = restarted.NextChange() {
		for _, key := range c.Added {
			found[key] = c.Rank(key)
		}
	}
	return found
}

func TestRanksAreRelayedStoredAndChanged(t *testing.T) {
	w := newSignedLine(t, make([]identity.Grant, 3)...)
	want := map[cidr.Key]cidr.Rank{}
	w.hosts[0].Rank = func(key cidr.Key) cidr.Rank { return want[key] }
	keys := slices.SortedFunc(maps.Keys(networks(0, 300, true)), cidr.Compare)
	for round, publish := range []func(){
		func() { w.set(0, networks(0, 300, true)) },
		func() { w.set(0, networks(0, 300, true)) },
		func() {
			w.hosts[0].ReviewRanks()
			for more := true; more; {
				more = w.hosts[0].ReviewNext()
			}
		},
	} {
		for n, key := range keys {
			want[key] = cidr.Rank((n + round) % 4)
		}
		publish()
		w.pass(10 * time.Second)
		if got := w.ranksAt(2); !maps.Equal(got, want) {
			t.Fatalf("round %d: %v", round, got)
		}
	}
}

func TestARelayCannotChangeARank(t *testing.T) {
	for name, forge := range map[string]func(*Page){
		"promoted": func(p *Page) { p.Prefixes, p.Backups = p.Backups, nil },
		"unfit":    func(p *Page) { p.Unfit = p.Backups },
		"dropped":  func(p *Page) { p.Backups = nil },
	} {
		w := newSignedLine(t, make([]identity.Grant, 3)...)
		w.hosts[0].Rank = func(cidr.Key) cidr.Rank { return cidr.Backup }
		w.hosts[1].tamper = func(_ int, m *Message) {
			for _, u := range m.Updates {
				for i := range u.Pages {
					forge(&u.Pages[i])
				}
			}
		}
		w.set(0, networks(0, 1, true))
		w.pass(5 * time.Second)
		if len(w.ranksAt(1)) != 1 || len(w.ranksAt(2)) != 0 || w.hosts[2].Refusal(1) == nil {
			t.Errorf("%s: the relay has %v, and the next %v", name, w.ranksAt(1), w.ranksAt(2))
		}
	}
}

func TestABackupOutsideItsInvitationIsRefused(t *testing.T) {
	w := newSignedLine(t, make([]identity.Grant, 2)...)
	w.hosts[0].Rank = func(cidr.Key) cidr.Rank { return cidr.Backup }
	w.set(0, map[cidr.Key]bool{cidr.Of(netip.MustParsePrefix("192.168.0.0/24")): true})
	w.pass(5 * time.Second)
	if got := w.ranksAt(1); len(got) != 0 || w.hosts[1].Refusal(0) == nil {
		t.Errorf("the neighbour has %v", got)
	}
}
