package main

import (
	"net"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
)

// newFloodingSwitch is a switch that learns no address, and so sends every frame to every port.
func (s *site) newFloodingSwitch(machines ...*machine) []fabric.Wire {
	wires := s.newSwitch(true, machines...)
	for _, w := range wires {
		fixture.Check(s, w[1].Do(func(port netlink.Link) error { return netlink.LinkSetLearning(port, false) }))
		fixture.Check(s, w[1].Cut()) // which makes it forget what it has learnt already
		fixture.Check(s, w.Mend())
	}
	return wires
}

// arrivesOnce sends a stream, and fails the test if a packet of it comes twice.
func arrivesOnce(from, to *machine) {
	from.Helper()
	path := between(from, from.status().IPv4.String(), to, to.status().IPv4.String())
	s, err := traffic.StartStream(from.Context(), path)
	fixture.Check(from.T, err)
	defer s.Stop()
	if duplicates := s.Duplicates(); duplicates != 0 {
		from.Fatalf("%d packets from %s to %s came again", duplicates, from.node, to.node)
	}
}

func (m *machine) awaitFramesForOthers() {
	m.Helper()
	m.await("frames for others are counted", func(s host.Status) bool { return s.Counters.Dropped["other_host"] > 0 })
}

func changeMAC(m *machine, end *fabric.End) {
	fixture.Check(m.T, end.Do(func(link netlink.Link) error {
		return netlink.LinkSetHardwareAddr(link, net.HardwareAddr{2, 0xaa, 0, 0, 0, 1})
	}))
}

func TestJoinedNodesIgnoreFloodedFrames(t *testing.T) {
	for _, mode := range []string{"native", "generic"} {
		t.Run(mode, func(t *testing.T) {
			s, ms := newJoinedSite(t, "abc")
			a := ms[0]
			b := ms[1]
			c := ms[2]
			wires := s.newFloodingSwitch(a, b, c, c) // c has two ports
			for _, m := range ms {
				m.join("eth*", "--xdp-mode", mode)
			}
			settle(ms...)
			a.awaitLinksUp(3)
			arrivesOnce(a, b)
			arrivesOnce(a, c)
			c.awaitFramesForOthers()

			changeMAC(b, wires[1][0])
			a.await("b's new address is in use", func(s host.Status) bool {
				return hasNextHop(s, "02:aa:00:00:00:01")
			})
			settle(ms...)
			arrivesOnce(a, b)
			arrivesOnce(b, c)
		})
	}
}

func TestPlannedNodesIgnoreFloodedFrames(t *testing.T) {
	for _, mode := range []string{"native", "generic"} {
		t.Run(mode, func(t *testing.T) {
			s := newSite(t, ethernetLine)
			a := s.machine("a")
			b := s.machine("b")
			c := s.machine("c")
			wires := s.newFloodingSwitch(a, b, b, c)
			for _, m := range []*machine{a, b, c} {
				m.start("--xdp-mode", mode)
			}
			b.awaitLinks("up", "up")
			arrivesOnce(a, c)
			a.awaitFramesForOthers()

			changeMAC(b, wires[1][0])
			a.await("b's new address is in use", func(s host.Status) bool {
				return hasNextHop(s, "02:aa:00:00:00:01")
			})
			arrivesOnce(a, c)
			arrivesOnce(c, a)
		})
	}
}

func hasNextHop(s host.Status, mac string) bool {
	for _, n := range s.Neighbours {
		for _, l := range n.Links {
			if l.NextHop == mac {
				return true
			}
		}
	}
	return false
}
