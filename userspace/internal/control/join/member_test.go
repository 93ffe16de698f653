package join

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/statedir"
	"github.com/spinney-net/spinney/userspace/internal/control/channel"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
)

func TestMembersPlanTogetherAndOpenTheirLinks(t *testing.T) {
	inWorld(t, func(w *world) {
		hosts := w.line("a", "b", "c")
		plan := hosts[0].desired().Active.Digest
		for i, h := range hosts {
			d := h.desired()
			if d.Active.Digest != plan || d.Other != nil || len(d.Active.Ports) != []int{1, 2, 1}[i] || len(d.Links) != len(d.Active.Ports) {
				w.Fatalf("%s has %+v", h.settings.Name, d)
			}
			for id := range d.Links {
				if d.Gates[id].Plans != [2]uint64{plan} {
					w.Errorf("%s has the gate %+v", h.settings.Name, d.Gates[id])
				}
			}
		}
	})
}

func TestARestartedAgentFirstAppliesWhatTheLastOneHad(t *testing.T) {
	inWorld(t, func(w *world) {
		hosts := w.line("a", "b", "c")
		b := hosts[1]
		lan := netip.MustParsePrefix("10.1.0.0/24")
		fixture.Check(w, hosts[0].member.AddPrefixes([]netip.Prefix{lan}))
		w.within(time.Second, "b has the prefix", func() bool { return b.routesTo(lan) })
		before := b.desired()
		b.member.Close()
		hosts[0].member.Close() // so that only the disk can tell
		w.with(func() { b.applied = nil })
		b.start()
		if !b.routesTo(lan) {
			w.Error("it has forgotten the prefix")
		}
		hosts[0].start()
		w.settle(hosts...)
		w.with(func() {
			for _, d := range b.applied {
				if d.Active.Digest != before.Active.Digest || !maps.Equal(d.Links, before.Links) || !maps.Equal(d.Gates, before.Gates) {
					w.Errorf("it had %+v, and has applied %+v", before, d)
				}
			}
		})
	})
}

func TestNobodyHearsOfAPlanBeforeItIsStored(t *testing.T) {
	inWorld(t, func(w *world) {
		hosts := w.hosts("a", "b")
		a := hosts[0]
		w.connect(a, hosts[1])
		var staged atomic.Bool
		a.sent = func() {
			d := a.desired()
			if d.Other == nil || d.Other.Epoch == 0 {
				return
			}
			staged.Store(true)
			if _, err := os.Stat(filepath.Join(a.settings.StateDir, planName(mesh.Digest(d.Other.Digest)))); err != nil {
				w.Error(err)
			}
		}
		a.start()
		hosts[1].start()
		w.settle(hosts...)
		if !staged.Load() {
			w.Error("it never spoke with a plan staged")
		}
	})
}

func TestDamagedFilesAreNamedAndPassedOver(t *testing.T) {
	damages := map[string]func(path string) error{
		"enormous": func(path string) error { return os.Truncate(path, 6<<30) },
		"cut":      func(path string) error { return os.Truncate(path, 9) },
		"a pipe":   func(path string) error { return cmp.Or(os.Remove(path), unix.Mkfifo(path, 0o600)) },
	}
	for _, pattern := range []string{statedir.JoinedState, statedir.JoinedLasting, statedir.JoinedPlans, statedir.JoinedPrefixes} {
		for how, damage := range damages {
			t.Run(pattern+" is "+how, func(t *testing.T) {
				inWorld(t, func(w *world) {
					hosts := w.line("a", "b")
					b := hosts[1]
					lan := netip.MustParsePrefix("10.1.0.0/24")
					fixture.Check(w, hosts[0].member.AddPrefixes([]netip.Prefix{lan}))
					w.within(time.Second, "b has the prefix", func() bool { return b.routesTo(lan) })
					b.member.Close()
					files, _ := filepath.Glob(filepath.Join(b.settings.StateDir, pattern))
					fixture.Check(w, damage(files[0]))
					b.start()
					w.settle(hosts...)
					if !b.hasLogged(files[0]) || !b.routesTo(lan) {
						w.Errorf("it has the route: %t, and has logged\n%s", b.routesTo(lan), &b.log)
					}
				})
			})
		}
	}
}

func TestTheStateOfALaterReleaseIsLeftAlone(t *testing.T) {
	inWorld(t, func(w *world) {
		a := w.hosts("a")[0]
		path := filepath.Join(a.settings.StateDir, statedir.JoinedState)
		const later = `{"version": 2, "host": "in another form"}`
		fixture.Check(w, os.WriteFile(path, []byte(later), 0o600))
		err := a.tryToStart()
		if left, _ := os.ReadFile(path); !errors.Is(err, statedir.ErrTooNew) || string(left) != later {
			w.Errorf("got %v, and the file has %q", err, left)
		}
	})
}

func TestPrefixesOutlastTheAgentAndFollowTheirLAN(t *testing.T) {
	inWorld(t, func(w *world) {
		hosts := w.line("a", "b")
		a := hosts[0]
		b := hosts[1]
		lan := netip.MustParsePrefix("10.1.0.0/24")
		fixture.Check(w, a.member.AddPrefixes([]netip.Prefix{lan}))
		a.restart()
		w.settle(hosts...)
		if !b.routesTo(lan) {
			w.Fatal("b has no route")
		}
		w.with(func() { a.lansDown = map[netip.Prefix]string{lan: "lan0 is down"} })
		w.within(3*time.Second, "it is withdrawn", func() bool { return !b.routesTo(lan) && a.says("withdrawn while lan0 is down") })
		fixture.Check(w, a.member.RemovePrefixes([]netip.Prefix{lan}))
		if err := a.member.RemovePrefixes([]netip.Prefix{lan}); err == nil || a.member.AddPrefixes([]netip.Prefix{w.key.IPv4}) == nil {
			w.Error("it removes a prefix that it lacks, or adds its own pool")
		}
	})
}

func TestCostsAndDrainingReachThePlan(t *testing.T) {
	inWorld(t, func(w *world) {
		hosts := w.line("a", "b", "c")
		fixture.Check(w, hosts[0].member.SetCosts(Costs{"b": 7, "nobody": 2}))
		w.within(time.Second, "b has the cost", func() bool { return hosts[1].desired().Active.Ports[0].Costs[0] == 7 })
		if err := hosts[1].member.Drain(w.Context(), true); !errors.Is(err, ErrNoWayRound) || !hosts[0].says(`given for "nobody"`) {
			w.Errorf("got %v, and a says %q", err, hosts[0].member.Status().Troubles)
		}
		fixture.Check(w, hosts[2].member.Leave(w.Context()))
		w.settle(hosts[:2]...)
	})
}

func TestChannelsThatCannotBeLinksAreTurnedAway(t *testing.T) {
	udp := channel.Path{Ifindex: 1, Remote: netip.MustParseAddrPort("192.0.2.1:7746")}
	inWorld(t, func(w *world) {
		a := w.line("a", "b")[0]
		stranger := channel.Greeting{Host: 7, Name: "x"}
		for want, c := range map[string]channel.Channel{
			"not plain text": {Path: channel.Path{Ifindex: 1}, Theirs: channel.Greeting{Name: "a\nb"}},
			"both ends":      {Path: channel.Path{Ifindex: 1}, Theirs: channel.Greeting{Host: a.member.protocol.Self, Name: "a"}},
			"no --listen":    {Path: udp, Theirs: stranger},
			"one network":    {Path: channel.Path{Ifindex: 100}, Theirs: stranger},
			"Spinney itself": {Path: channel.Path{Ifindex: 101}, Theirs: stranger},
			"not known yet":  {Path: channel.Path{Ifindex: 9}, Theirs: stranger},
		} {
			if _, err := (*owner)(a.member).Admit(&c); err == nil || !strings.Contains(err.Error(), want) {
				w.Errorf("got %v, want %q", err, want)
			}
		}
	})
}

func TestBadSettingsAreExplained(t *testing.T) {
	for want, spoil := range map[string]func(*Settings){
		"name an interface": func(s *Settings) { s.Interfaces = nil },
		"own interface":     func(s *Settings) { s.Interfaces = []string{edge.HostInterface} },
		"bracket":           func(s *Settings) { s.Interfaces = []string{"eth["} },
		"not HOST":          func(s *Settings) { s.Peers = []string{"a:b"} },
		"link-local":        func(s *Settings) { s.Peers = []string{"fe80::1"} },
		"cannot cost":       func(s *Settings) { s.Costs = Costs{"b": 0} },
	} {
		s := Settings{Name: "a", Interfaces: []string{"eth*"}}
		fixture.Check(t, s.Check())
		spoil(&s)
		if err := s.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
