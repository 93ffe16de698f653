package lab_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/testenv/lab"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

func up(t *testing.T, g *topo.Graph) *lab.Lab {
	fixture.NeedRoot(t)
	t.Parallel() // most of the time goes in waiting
	// Other tests are using the CPUs, and these do not time anything.
	l, err := lab.Up(t.Context(), fixture.Plan(t, g, plan.Options{}), lab.Options{
		ProbeInterval: 50 * time.Millisecond,
		ProbeMisses:   6,
	})
	fixture.Check(t, err)
	t.Cleanup(func() { fixture.Check(t, l.Down()) })
	return l
}

func path(l *lab.Lab, from, to string, ipv6 bool) traffic.Path {
	end := func(name string) (traffic.Host, netip.AddrPort) {
		g := l.Plan().Graph
		n, _ := g.Lookup(name)
		addr := g.Nodes[n].IPv4
		if ipv6 {
			addr = g.Nodes[n].IPv6
		}
		return func(f func() error) error { return l.Do(name, f) }, netip.AddrPortFrom(addr, eval.FlowPort)
	}
	var p traffic.Path
	p.From, p.Source = end(from)
	p.To, p.Destination = end(to)
	return p
}

func stream(t *testing.T, l *lab.Lab, from, to string) (lost func() int) {
	s, err := traffic.StartStream(t.Context(), path(l, from, to, false))
	fixture.Check(t, err)
	t.Cleanup(s.Stop)
	return func() int {
		lost, err := s.Lost(t.Context())
		fixture.Check(t, err)
		return lost
	}
}

func TestRealPacketsTakeTheModelsPaths(t *testing.T) {
	fixture.NeedRoot(t)
	l := up(t, fixture.Generate(t, "abilene"))
	g := l.Plan().Graph
	router, err := eval.NewRouter(eval.Method{})
	fixture.Check(t, err)
	compare := func(failure eval.Failure) {
		router.Use(l.Plan(), failure)
		for dst := 1; dst < len(g.Nodes); dst++ {
			want, _ := router.Route(0, dst)
			if got, err := l.Trace(t.Context(), g.Nodes[0].Name, g.Nodes[dst].Name); err != nil || got.Reason != want.Reason || !slices.Equal(got.Hops, want.Hops) {
				t.Fatalf("without %+v: got %+v, %v; want %+v", failure, got, err, want)
			}
		}
	}
	compare(eval.Failure{})
	dead, _ := g.Lookup("Kansas City")
	for _, how := range []lab.Failure{lab.Cut, lab.Silent} {
		fixture.Check(t, l.FailNode(t.Context(), "Kansas City", how))
		compare(eval.Failure{Nodes: []int{dead}})
		fixture.Check(t, l.Heal(t.Context()))
		compare(eval.Failure{})
	}
}

func TestTCPOutlivesALinkAndANode(t *testing.T) {
	t.Parallel()
	for _, ipv6 := range []bool{false, true} {
		t.Run(fmt.Sprint("IPv6: ", ipv6), func(t *testing.T) {
			l := up(t, fixture.Generate(t, "grid:4x4"))
			var stage atomic.Int32
			_, err := traffic.Transfer(t.Context(), path(l, "0", "3", ipv6), func(sent int64) bool {
				switch {
				case sent > 4<<20 && stage.CompareAndSwap(0, 1):
					return l.FailLink(t.Context(), "1", "2", lab.Silent) == nil
				case sent > 8<<20 && stage.CompareAndSwap(1, 2):
					return l.FailNode(t.Context(), "6", lab.Cut) == nil && stage.CompareAndSwap(2, 3)
				}
				return sent < 20<<20
			})
			if err != nil || stage.Load() != 3 {
				t.Errorf("stage %d: %v", stage.Load(), err)
			}
		})
	}
}

func TestHealingLosesNothing(t *testing.T) {
	l := up(t, fixture.Generate(t, "ring:5"))
	lost := stream(t, l, "0", "2")
	for _, how := range []lab.Failure{lab.Cut, lab.Silent} {
		fixture.Check(t, l.FailLink(t.Context(), "1", "2", how))
		lost()
		fixture.Check(t, l.Heal(t.Context()))
		if n := lost(); n != 0 {
			t.Errorf("%d lost", n)
		}
	}
}

func TestParallelLinksShareFlowsAndFailOneByOne(t *testing.T) {
	l := up(t, fixture.Graph(t, 2, topo.Pair{0, 1}, topo.Pair{0, 1}))
	send := func() (carried [2]uint64) {
		before, _ := l.Show("0")
		for port := range 64 {
			conn, err := l.Dial(t.Context(), "0", "udp", fmt.Sprint("1:", 1000+port))
			fixture.Check(t, err)
			_, err = conn.Write([]byte("x"))
			fixture.Check(t, errors.Join(err, conn.Close()))
		}
		fixture.Eventually(t, "all are sent", func() bool {
			after, _ := l.Show("0")
			for i := range carried {
				carried[i] = after.Neighbours[0].Links[i].Packets - before.Neighbours[0].Links[i].Packets
			}
			return carried[0]+carried[1] == 64
		})
		return carried
	}
	if carried := send(); min(carried[0], carried[1]) < 8 {
		t.Errorf("the links carried %v", carried)
	}
	fixture.Check(t, l.Do("1", func() error {
		link, err := netlink.LinkByName(l.Status().Links[0].BInterface)
		return errors.Join(err, netlink.LinkSetDown(link))
	}))
	fixture.Eventually(t, "the link is down", func() bool {
		s, _ := l.Show("0")
		return s.Neighbours[0].Links[0].State != "up" && s.Neighbours[0].Up
	})
	if carried := send(); carried[0] != 0 {
		t.Errorf("the links carried %v", carried)
	}
}

func TestAnotherComponentIsUnreachable(t *testing.T) {
	l := up(t, fixture.Graph(t, 3, topo.Pair{0, 1}))
	for _, network := range []string{"tcp4", "tcp6"} {
		if _, err := l.Dial(t.Context(), "0", network, "2:80"); !errors.Is(err, syscall.ENETUNREACH) {
			t.Errorf("%s: %v", network, err)
		}
		if _, err := l.Dial(t.Context(), "0", network, "1:80"); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("%s: %v", network, err)
		}
	}
}

// The host has a route here, so the error must come from the program.
func TestAnAddressOutsideThePlanIsUnreachable(t *testing.T) {
	l := up(t, fixture.Generate(t, "line:2"))
	for _, text := range []string{"203.0.113.1", "2001:db8::1"} {
		addr := netip.MustParseAddr(text)
		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
		defer cancel()
		err := l.Do("0", func() error {
			host, err := netlink.LinkByName(agent.HostInterface)
			if err != nil {
				return err
			}
			if err := netlink.RouteAdd(&netlink.Route{LinkIndex: host.Attrs().Index, Dst: netlink.NewIPNet(addr.AsSlice())}); err != nil {
				return err
			}
			_, err = new(net.Dialer).DialContext(ctx, "tcp", netip.AddrPortFrom(addr, 80).String())
			return err
		})
		if !errors.Is(err, syscall.ENETUNREACH) {
			t.Errorf("%s: %v", addr, err)
		}
	}
	if s, err := l.Show("0"); err != nil || s.Counters.Dropped["no_route"] < 2 {
		t.Errorf("dropped %v, %v", s.Counters.Dropped, err)
	}
}

func TestFullSizePacketsSurviveTheLargestHeader(t *testing.T) {
	l := up(t, fixture.Generate(t, "grid:3x3"))
	for _, link := range [][2]string{{"1", "2"}, {"1", "4"}, {"4", "5"}, {"3", "4"}} {
		fixture.Check(t, l.FailLink(t.Context(), link[0], link[1], lab.Cut))
	}
	p := path(l, "1", "2", true)
	receiver, err := traffic.ListenUDP(p.To, p.Destination)
	fixture.Check(t, errors.Join(err, receiver.SetReadDeadline(time.Now().Add(time.Minute))))
	sender, err := traffic.ListenUDP(p.From, p.Source)
	fixture.Check(t, err)
	_, err = sender.WriteTo(make([]byte, 1500-48), net.UDPAddrFromAddrPort(p.Destination))
	size, errRead := receiver.Read(make([]byte, 2000))
	fixture.Check(t, errors.Join(err, errRead, sender.Close(), receiver.Close()))
	if s, _ := l.Show("0"); size != 1500-48 || s.Counters.Scanned["depth_first"] == 0 {
		t.Errorf("%d bytes arrived, by way of %v", size, s.Counters.Scanned)
	}
}

func TestPlanChangesLoseNothing(t *testing.T) {
	l := up(t, fixture.Generate(t, "ring:6"))
	lost := stream(t, l, "0", "3")
	for i, spec := range []string{"ring:7", "grid:3x3", "line:5", "star:6", "ring:6"} {
		next, err := l.Plan().Next(fixture.Generate(t, spec), plan.Options{Root: []string{"", "4"}[i%2]})
		fixture.Check(t, err)
		fixture.Check(t, l.Apply(t.Context(), next))
		last := next.Graph.Nodes[len(next.Graph.Nodes)-1].Name
		if route, err := l.Trace(t.Context(), last, "1"); err != nil || !route.Delivered() || len(l.Status().Links) != len(next.Graph.Links) {
			t.Errorf("%s: %+v, %v", spec, route, err)
		}
	}
	if n := lost(); n != 0 {
		t.Errorf("%d lost", n)
	}
}

func TestNothingIsLeftBehind(t *testing.T) {
	fixture.NeedRoot(t)
	p := fixture.Plan(t, fixture.Generate(t, "ring:8"), plan.Options{})
	name := fmt.Sprint("test-", os.Getpid())
	for _, cancelAt := range []int{3, 12, 20, -1} {
		ctx, cancel := context.WithCancel(t.Context())
		l, err := lab.Up(ctx, p, lab.Options{Name: name, Progress: func(done, _ int) {
			if done == cancelAt {
				cancel()
			}
		}})
		cancel()
		if err == nil {
			if _, err := lab.Up(t.Context(), p, lab.Options{Name: name}); !errors.Is(err, fabric.ErrInUse) {
				t.Errorf("a second lab of that name: %v", err)
			}
			fixture.Check(t, l.Down())
		} else if cancelAt < 0 {
			t.Fatal(err)
		}
		if left, _ := filepath.Glob("/run/netns/spinney." + name + ".*"); len(left) > 0 || slices.Contains(fabric.Names(), name) {
			t.Errorf("cancelled at step %d: %v are left", cancelAt, left)
		}
	}
}

func TestStart(t *testing.T) {
	fixture.NeedRoot(t)
	a := lab.Start(t, "line:2")
	b := lab.Start(t, "line:3")
	if len(a.Status().Nodes) != 2 || len(b.Status().Nodes) != 3 || a.Status().Name == b.Status().Name {
		t.Errorf("%+v and %+v", a.Status(), b.Status())
	}
}

// The example has no output comment, or it would fail without root.
func TestExample(t *testing.T) {
	fixture.NeedRoot(t)
	Example()
}
