package lab_test

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/testenv/lab"
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/plan"
)

func inBothModes(t *testing.T, topology string, test func(t *testing.T, l *lab.Lab, joined bool)) {
	for name, joined := range map[string]bool{"with a plan": false, "joined": true} {
		t.Run(name, func(t *testing.T) {
			fixture.NeedRoot(t)
			t.Parallel()
			l, err := lab.Up(t.Context(), fixture.Plan(t, fixture.Generate(t, topology), plan.Options{}),
				lab.Options{Join: joined, ProbeMisses: 15})
			fixture.Check(t, err)
			t.Cleanup(func() { fixture.Check(t, l.Down()) })
			test(t, l, joined)
		})
	}
}

func linkOf(t *testing.T, l *lab.Lab, from, to string) (link agent.LinkStatus) {
	status, err := l.Show(from)
	fixture.Check(t, err)
	for _, n := range status.Neighbours {
		if n.Name == to {
			link = n.Links[0]
		}
	}
	return link
}

func awaitState(t *testing.T, l *lab.Lab, a, b string, state agent.LinkState) {
	t.Helper()
	fixture.Eventually(t, "the link is "+string(state), func() bool {
		return linkOf(t, l, a, b).State == state && linkOf(t, l, b, a).State == state
	})
}

// healAndCheck does not wait: Heal must have.
func healAndCheck(t *testing.T, l *lab.Lab, a, b string) {
	t.Helper()
	fixture.Check(t, l.Heal(t.Context()))
	for _, end := range []agent.LinkStatus{linkOf(t, l, a, b), linkOf(t, l, b, a)} {
		if end.State != agent.Up {
			t.Errorf("after Heal, the link is %s", end.State)
		}
	}
}

func TestALossyLinkIsLeftAndKeptAsALastResort(t *testing.T) {
	t.Parallel()
	inBothModes(t, "ring:6", func(t *testing.T, l *lab.Lab, _ bool) {
		fixture.Check(t, l.ImpairLink("0", "1", lab.Impairment{Loss: 0.1}))
		awaitState(t, l, "0", "1", agent.Lossy)
		if n := stream(t, l, "0", "1")(); n != 0 || hops(t, l, "0", "1") < 5 || linkOf(t, l, "0", "1").Loss < 0.03 {
			t.Errorf("%d packets were lost, and the link is %+v", n, linkOf(t, l, "0", "1"))
		}
		fixture.Eventually(t, "the lab's status has one lossy link", func() bool {
			poor := slices.DeleteFunc(l.Status().Links, func(link lab.Link) bool { return link.State == agent.Up })
			return len(poor) == 1 && poor[0].State == agent.Lossy && poor[0].A+poor[0].B == "01"
		})
		fixture.Check(t, l.ImpairLink("3", "4", lab.Impairment{Loss: 0.1}))
		awaitState(t, l, "3", "4", agent.Lossy)
		for _, to := range []string{"1", "2", "3"} {
			fixture.Check(t, traffic.AwaitAnswer(t.Context(), path(l, "0", to, false), time.Minute))
		}
		healAndCheck(t, l, "0", "1")
	})
}

func TestANarrowHopIsFoundAndLeft(t *testing.T) {
	t.Parallel()
	inBothModes(t, "ring:4", func(t *testing.T, l *lab.Lab, joined bool) {
		fixture.Check(t, l.ImpairLink("0", "1", lab.Impairment{MTU: 1400}))
		awaitState(t, l, "0", "1", agent.SmallMTU)
		fixture.Check(t, l.Settle(t.Context()))
		full := path(l, "0", "1", false)
		full.Size = 1472
		s, err := traffic.StartStream(t.Context(), full)
		fixture.Check(t, err)
		s.Stop()
		if linkOf(t, l, "0", "1").LastResort == joined {
			t.Errorf("%+v", linkOf(t, l, "0", "1"))
		}
		healAndCheck(t, l, "0", "1")
	})
}

func TestAFullLinkAndADistantOneStayUp(t *testing.T) {
	t.Parallel()
	inBothModes(t, "line:2", func(t *testing.T, l *lab.Lab, _ bool) {
		fixture.Check(t, l.ImpairLink("0", "1", lab.Impairment{Rate: 2_000_000, Delay: 20 * time.Millisecond}))
		fixture.Eventually(t, "the round trip shows", func() bool {
			return linkOf(t, l, "0", "1").RoundTrip > 39*time.Millisecond
		})
		// Each burst fills the queue at once, which holds the echoes back for longer than 15 probes and that round trip.
		socket, err := traffic.ListenUDP(path(l, "0", "1", false).From, path(l, "0", "1", false).Source)
		fixture.Check(t, err)
		for range 5 {
			for range 100 {
				_, _ = socket.WriteToUDPAddrPort(make([]byte, 1000), path(l, "0", "1", false).Destination)
			}
			time.Sleep(700 * time.Millisecond) // the pace of the bursts
		}
		fixture.Check(t, socket.Close())
		a := linkOf(t, l, "0", "1")
		b := linkOf(t, l, "1", "0")
		if a.Flaps+b.Flaps != 0 {
			t.Errorf("%+v and %+v", a, b)
		}
	})
}

func framesSent(t *testing.T, l *lab.Lab) (frames uint64) {
	for _, node := range l.Status().Nodes {
		status, err := l.Show(node.Name)
		fixture.Check(t, err)
		for _, n := range status.Neighbours {
			frames += n.Links[0].Packets
		}
	}
	return frames
}

func TestAStreamToADeadNodeIsRefusedAtItsIngress(t *testing.T) { streamToADeadNode(t, true) }

// This counts from the death on, so it also times the agent.
func TestSoakAStreamToADeadNodeIsRefusedSoon(t *testing.T) {
	needSoak(t)
	streamToADeadNode(t, false)
}

// A refusal expires, so on busy CPUs the stream would meet more of the gaps. This runs beside no other test.
func streamToADeadNode(t *testing.T, fromFirstRefusal bool) {
	inBothModes(t, "grid:5x5", func(t *testing.T, l *lab.Lab, _ bool) {
		to := path(l, "0", "24", true).Destination
		conn, err := l.Dial(t.Context(), "0", "udp", netip.AddrPortFrom(to.Addr(), 9).String())
		fixture.Check(t, err)
		defer func() { _ = conn.Close() }()
		raw, err := conn.(*net.UDPConn).SyscallConn()
		fixture.Check(t, err)
		fixture.Check(t, raw.Control(func(fd uintptr) {
			_ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_IPV6, syscall.IPV6_RECVERR, 1)
		}))
		fixture.Check(t, l.FailNode(t.Context(), "24", lab.Cut))

		isRefused := func() bool {
			_, err := conn.Write([]byte("x"))
			return errors.Is(err, syscall.EHOSTUNREACH) || errors.Is(err, syscall.ENETUNREACH)
		}
		if fromFirstRefusal {
			fixture.Eventually(t, "the stream is refused", isRefused)
		}

		const packets, healthyHops = 2000, 8
		before := framesSent(t, l)
		refusals := 0
		for range packets {
			if isRefused() {
				refusals++
			}
			time.Sleep(time.Millisecond) // the pace of the stream
		}
		if frames := framesSent(t, l) - before; frames > 2*healthyHops*(packets-uint64(refusals)) || refusals < packets/4 {
			t.Errorf("%d frames, and %d refusals", frames, refusals)
		}
		hops(t, l, "0", "23")
		fixture.Check(t, l.Heal(t.Context()))
		stream(t, l, "0", "24")
	})
}
