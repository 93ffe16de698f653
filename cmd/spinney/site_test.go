package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
)

// A site is machines in namespaces, run as an operator would: by commands alone.
type site struct {
	*testing.T
	fabric   *fabric.Fabric
	dir      string
	topology string
	plan     string
	key      string
}

// A machine may run an agent.
type machine struct {
	*site
	*fabric.Host
	node   string
	agent  *exec.Cmd
	binary string // in place of this one
}

func newSite(t *testing.T, topology string) *site {
	fixture.NeedRoot(t)
	t.Parallel() // most of the time goes in waiting for the kernel
	return newLoneSite(t, topology)
}

func newLoneSite(t *testing.T, topology string) *site {
	f, err := fabric.New("")
	fixture.Check(t, err)
	t.Cleanup(func() { fixture.Check(t, f.Remove()) })
	s := &site{T: t, fabric: f, dir: t.TempDir(), topology: writeFile(t, "network.yaml", topology)}
	s.plan = filepath.Join(s.dir, "network.plan")
	spinney(t, "plan", s.topology, "-o", s.plan).succeeds(t)
	return s
}

// planForReleases replaces the site's plan by one that released hosts read.
func (s *site) planForReleases() {
	spinney(s.T, "plan", s.topology, "--features", "none", "-o", s.plan).succeeds(s.T)
}

func (s *site) machine(node string) *machine {
	h, err := s.fabric.AddHost()
	fixture.Check(s, err)
	m := &machine{site: s, Host: h, node: node}
	s.Cleanup(func() {
		m.kill()
		m.do("unload").succeeds(s.T)
		if s.Failed() {
			s.Logf("the log of %s:\n%s", node, m.log())
		}
	})
	return m
}

func (s *site) connect(a, b *machine) fabric.Wire {
	w, err := s.fabric.Connect(a.Host, b.Host, 1500)
	fixture.Check(s, err)
	return w
}

// attach makes a machine that has gateway as its default router on some networks.
func (s *site) attach(m, gateway *machine, networks ...string) fabric.Wire {
	w := s.connect(m, gateway)
	fixture.Check(s, gateway.SetForwarding(true))
	for _, network := range networks {
		prefix := netip.MustParsePrefix(network)
		router := prefix.Addr().Next()
		own := prefix.Addr().Next().Next()
		fixture.Check(s, errors.Join(w[0].AddAddress(netip.PrefixFrom(own, prefix.Bits())),
			w[1].AddAddress(netip.PrefixFrom(router, prefix.Bits()))))
		if own.Is6() { // a router asks for a neighbour from its link-local address
			fixture.Check(s, w[1].AddAddress(netip.MustParsePrefix("fe80::1/64")))
		}
		fixture.Check(s, m.Do(func() error { return netlink.RouteAdd(&netlink.Route{Gw: router.AsSlice()}) }))
	}
	return w
}

func (m *machine) stateDir() string { return filepath.Join(m.dir, m.node) }

func (m *machine) command(args ...string) *exec.Cmd {
	cmd := command(append(args, "--state-dir", m.stateDir())...)
	cmd.Path = cmp.Or(m.binary, cmd.Path)
	return cmd
}

func (m *machine) do(args ...string) (r result) {
	fixture.Check(m.T, m.Do(func() error {
		r = finish(m.T, m.command(args...))
		return nil
	}))
	return r
}

func (m *machine) log() string {
	text, _ := os.ReadFile(m.stateDir() + ".log")
	return string(text)
}

func (m *machine) launch(flags ...string) {
	// Other tests are using the CPUs, and these do not time anything.
	m.spawn(m.command(append([]string{"run", "--plan", m.plan, "--node", m.node, "--probe-misses", "30"}, flags...)...))
}

func (m *machine) spawn(agent *exec.Cmd) {
	m.agent = agent
	log, err := os.OpenFile(m.stateDir()+".log", os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	fixture.Check(m.T, err)
	m.agent.Stderr = log
	fixture.Check(m.T, errors.Join(m.Do(m.agent.Start), log.Close()))
}

func (m *machine) start(flags ...string) {
	m.Helper()
	m.launch(flags...)
	m.await("the agent answers", func(host.Status) bool { return true })
}

func (m *machine) kill() {
	if m.agent != nil {
		_ = m.agent.Process.Kill()
		_ = m.agent.Wait()
		m.agent = nil
	}
}

// poll asks for the status as `show` does. A process for each try would take most of the CPUs.
func (m *machine) poll() (status host.Status, err error) {
	if m.binary == "" {
		return host.StatusCall.Do(m.Context(), m.stateDir(), rpc.None{})
	}
	// Only its own command is sure to speak a release's calls.
	err = json.Unmarshal([]byte(m.do("show", "--json").stdout), &status)
	return status, err
}

func (m *machine) await(what string, holds func(host.Status) bool) (status host.Status) {
	m.Helper()
	held := false
	defer func() {
		if !held {
			m.Logf("%s last said %+v, %+v", m.node, status.Neighbours, status.NetworkStatus)
		}
	}()
	fixture.Eventually(m.T, what+" on "+m.node, func() bool {
		var err error
		status, err = m.poll()
		held = err == nil && holds(status)
		return held
	})
	return status
}

// awaitLinks takes the state of each link, in the order of the neighbours.
func (m *machine) awaitLinks(states ...string) host.Status {
	m.Helper()
	return m.await("the links have changed", func(s host.Status) bool {
		for i, n := range s.Neighbours {
			if string(n.Links[0].State) != states[i] {
				return false
			}
		}
		return true
	})
}

func between(from *machine, source string, to *machine, destination string) traffic.Path {
	socket := func(addr string) netip.AddrPort { return netip.AddrPortFrom(netip.MustParseAddr(addr), 5001) }
	return traffic.Path{From: from.Do, To: to.Do, Source: socket(source), Destination: socket(destination)}
}

const threeNodes = `
nodes:
  a: {prefixes: [10.1.0.0/24, "2001:db8:1::/64"]}
  b:
  c: {prefixes: [0.0.0.0/0, "::/0"]}
`

const ethernetLine = threeNodes + `
links:
  - {a: eth1, b: eth1}
  - {b: eth2, c: eth1}
`

// line runs a, b and c with Ethernet links.
func line(t *testing.T) (a, b, c *machine) {
	s := newSite(t, ethernetLine)
	a = s.machine("a")
	b = s.machine("b")
	c = s.machine("c")
	s.connect(a, b)
	s.connect(b, c)
	startAll(a, b, c)
	return a, b, c
}

func startAll(machines ...*machine) {
	for _, m := range machines {
		m.start()
	}
	for _, m := range machines {
		m.awaitLinks("up", "up")
	}
}

// losesNothing runs a stream from a to c while something is done.
func losesNothing(a, c *machine, during func()) {
	a.Helper()
	stream, err := traffic.StartStream(a.Context(), between(a, "100.64.0.1", c, "100.64.0.3"))
	fixture.Check(a.T, err)
	defer stream.Stop()
	during()
	if lost, err := stream.Lost(a.Context()); lost != 0 || err != nil {
		a.Errorf("%d packets were lost; %v", lost, err)
	}
}
