package main

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/userspace/agent"
)

// newJoinedSite makes a key, and a machine for each letter.
func newJoinedSite(t *testing.T, names string) (*site, []*machine) {
	s := newSite(t, "nodes: {unused:}")
	s.key = filepath.Join(s.dir, "network.key")
	spinney(t, "key", "-o", s.key).succeeds(t)
	var machines []*machine
	for _, name := range names {
		machines = append(machines, s.machine(string(name)))
	}
	return s, machines
}

// ring cables the machines in a circle.
func (s *site) ring(machines ...*machine) (wires []fabric.Wire) {
	for i, m := range machines {
		wires = append(wires, s.connect(m, machines[(i+1)%len(machines)]))
	}
	return wires
}

func (m *machine) join(flags ...string) {
	m.Helper()
	m.spawn(m.command(append([]string{"join", "--key", m.key, "--node", m.node, "--probe-misses", "30"}, flags...)...))
	m.await("the agent answers", func(host.Status) bool { return true })
}

func joinAll(machines ...*machine) {
	for _, m := range machines {
		m.join("eth*")
	}
	settle(machines...)
}

// settle waits until the machines, and no others, have one plan and nothing to change.
func settle(machines ...*machine) (first host.Status) {
	machines[0].Helper()
	fixture.Eventually(machines[0].T, fmt.Sprint(len(machines), " nodes have settled"), func() bool {
		for i, m := range machines {
			s := m.await("the agent answers", func(host.Status) bool { return true })
			if i == 0 {
				first = s
			}
			if !s.Settled || s.Nodes != len(machines) || s.Plan != first.Plan {
				return false
			}
		}
		return true
	})
	return first
}

func (m *machine) status() host.Status {
	m.Helper()
	return decode[host.Status](m.T, m.do("show", "--json"))
}

func linksUp(s host.Status) (up int) {
	for _, n := range s.Neighbours {
		for _, l := range n.Links {
			if l.State == agent.Up {
				up++
			}
		}
	}
	return up
}

func (m *machine) awaitLinksUp(count int) {
	m.Helper()
	m.await(fmt.Sprint(count, " links are up"), func(s host.Status) bool {
		return linksUp(s) == count && (s.NetworkStatus == nil || s.Settled)
	})
}

func (m *machine) awaitLog(text string) {
	m.Helper()
	fixture.Eventually(m.T, fmt.Sprintf("%s logs %q", m.node, text), func() bool {
		return strings.Contains(m.log(), text)
	})
}

// stream sends packets as large as the network takes. The check fails the test if one has been lost.
func stream(from, to *machine) (check func(during string)) {
	from.Helper()
	source := from.status()
	path := between(from, source.IPv4.String(), to, to.status().IPv4.String())
	path.Size = source.MTU - 28
	s, err := traffic.StartStream(from.Context(), path)
	fixture.Check(from.T, err)
	from.Cleanup(s.Stop)
	return func(during string) {
		from.Helper()
		if lost, err := s.Lost(from.Context()); lost != 0 || err != nil {
			from.Fatalf("%s: %d packets were lost; %v", during, lost, err)
		}
	}
}

// reaches waits until a stream flows.
func reaches(path traffic.Path, t *testing.T) {
	t.Helper()
	s, err := traffic.StartStream(t.Context(), path)
	fixture.Check(t, err)
	s.Stop()
}

func (m *machine) reaches(to *machine) {
	m.Helper()
	reaches(between(m, m.status().IPv4.String(), to, to.status().IPv4.String()), m.T)
}

// newSwitch puts a port of each machine on one bridge.
func (s *site) newSwitch(gro bool, machines ...*machine) (wires []fabric.Wire) {
	sw := s.machine(fmt.Sprint("switch-", machines[0].node))
	bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "br0"}}
	fixture.Check(s, sw.Do(func() error { return netlink.LinkAdd(bridge) }))
	fixture.Check(s, sw.Do(func() error { return netlink.LinkSetUp(bridge) }))
	for _, m := range machines {
		w := s.connect(m, sw)
		fixture.Check(s, w[1].Do(func(port netlink.Link) error { return netlink.LinkSetMaster(port, bridge) }))
		fixture.Check(s, sw.Do(func() error { return nic.SetFeatures(w[1].Interface, map[string]bool{"rx-gro": gro}) }))
		wires = append(wires, w)
	}
	return wires
}

// uplink attaches a machine to a router, whose port takes redirected frames as a real one does.
func (s *site) uplink(m, router *machine, networks ...string) fabric.Wire {
	w := s.attach(m, router, networks...)
	s.takeRedirected(w[1])
	return w
}

func (s *site) takeRedirected(port *fabric.End) {
	fixture.Check(s, port.Host.Do(func() error {
		return nic.SetFeatures(port.Interface, map[string]bool{"rx-gro": true})
	}))
	// A program on a veth sees no checksum that its far end leaves to the hardware.
	fixture.Check(s, port.Host.Do(func() error { return nic.StopOffloading(port.Interface) }))
}

func (m *machine) run(program string, args ...string) string {
	m.Helper()
	var r result
	cmd := command(args...)
	cmd.Path = fixture.NeedProgram(m.T, program)
	cmd.Args[0] = program
	fixture.Check(m.T, m.Do(func() error {
		r = finish(m.T, cmd)
		return nil
	}))
	return r.succeeds(m.T)
}

func (s *site) write(name, text string) string {
	path := filepath.Join(s.dir, name)
	fixture.Check(s, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func prefix(text string) netip.Prefix { return netip.MustParsePrefix(text) }
