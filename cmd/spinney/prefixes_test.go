package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/userspace/agent"
)

func (m *machine) ip(line string) string {
	m.Helper()
	return m.run("ip", strings.Fields(line)...)
}

// routes returns the directory, as "PREFIX [NODES]" with commas between.
func (m *machine) routes() string {
	m.Helper()
	var lines []string
	for _, r := range decode[map[string][]agent.Route](m.T, m.do("routes", "--json"))["routes"] {
		lines = append(lines, fmt.Sprint(r.Prefix, r.Nodes))
	}
	return strings.Join(lines, ", ")
}

func (m *machine) awaitRoutes(want string) {
	m.Helper()
	fixture.Eventually(m.T, fmt.Sprintf("%s has the routes %q", m.node, want), func() bool {
		return m.routes() == want
	})
}

func flow(path traffic.Path, t *testing.T) *traffic.Stream {
	t.Helper()
	s, err := traffic.StartStream(t.Context(), path)
	fixture.Check(t, err)
	t.Cleanup(s.Stop)
	return s
}

func lost(s *traffic.Stream, t *testing.T) int {
	t.Helper()
	lost, err := s.Lost(t.Context())
	fixture.Check(t, err)
	return lost
}

// serve puts a server behind gateways. Its address, 10.9.0.9, lies behind each.
func (s *site) serve(gateways ...*machine) (server *machine, wires []fabric.Wire) {
	server = s.machine("server")
	server.ip("address add 10.9.0.9/32 dev lo")
	for i, g := range gateways {
		w := s.connect(g, server)
		fixture.Check(s, g.SetForwarding(true))
		fixture.Check(s, w[0].AddAddress(prefix(fmt.Sprintf("10.9.0.%d/24", i+1))))
		fixture.Check(s, server.Sysctl("ipv4/conf/"+w[1].Interface+"/rp_filter", "0"))
		wires = append(wires, w)
	}
	fixture.Check(s, server.Sysctl("ipv4/conf/all/rp_filter", "0"))
	return server, wires
}

func (m *machine) delivered() uint64 { return m.status().Counters.Delivered }

func (m *machine) awaitTraffic() {
	m.Helper()
	before := m.delivered()
	m.await("the stream comes this way", func(s host.Status) bool { return s.Counters.Delivered > before+100 })
}

func TestPrefixesChangeWithNoPlanAndTheLongestWins(t *testing.T) {
	s, all := newJoinedSite(t, "abc")
	a := all[0]
	b := all[1]
	c := all[2]
	s.connect(a, b)
	s.connect(b, c)
	server, _ := s.serve(b, c)
	a.join("eth1")
	b.join("eth1", "eth2", "--prefix", "0.0.0.0/0")
	c.join("eth1")
	before := settle(all...)
	stream := flow(between(a, before.IPv4.String(), server, "10.9.0.9"), t)
	b.awaitTraffic()

	c.do("prefix", "add", "10.9.0.0/24", "2001:db8::/32").succeeds(t)
	a.awaitRoutes("0.0.0.0/0 [b], 10.9.0.0/24 [c], 2001:db8::/32 [c]")
	c.awaitTraffic()
	if routes := a.ip("route show proto 83") + a.ip("-6 route show proto 83"); strings.Count(routes, "dev spinney0") != 5 {
		t.Errorf("the kernel has\n%s", routes)
	}
	for _, m := range []*machine{c, a} {
		settle(all...)
		a.await("the prefixes are stored", func(host.Status) bool {
			_, err := os.Stat(filepath.Join(a.stateDir(), "joined.prefixes"))
			return err == nil
		})
		m.do("reload").succeeds(t)
		fixture.Check(t, m.agent.Process.Signal(os.Interrupt))
		fixture.Check(t, m.agent.Wait())
		m.join("eth1")
	}
	c.awaitTraffic()
	c.do("prefix", "del", "10.9.0.0/24").succeeds(t)
	a.awaitRoutes("0.0.0.0/0 [b], 2001:db8::/32 [c]")
	b.awaitTraffic()
	missing := lost(stream, t)
	after := settle(all...)
	if missing != 0 || after.Plan != before.Plan {
		t.Errorf("%d packets were lost, and the plan went from %s to %s", missing, before.Plan, after.Plan)
	}
	if troubles := fmt.Sprint(c.status().Troubles); !strings.Contains(troubles, "2001:db8::/32 is announced, but this host has no route to it") {
		t.Errorf("c says %s", troubles)
	}
	c.do("prefix", "del", "10.9.0.0/24").fails(t, 1, "does not announce")
	c.do("prefix", "add", "10.9.0.1/24").fails(t, 2, "its network is 10.9.0.0/24")
	c.do("prefix", "add", "224.0.0.0/4").fails(t, 2, "not a unicast prefix")
	c.do("prefix", "add", before.IPv4.String()+"/32").fails(t, 1, "from which the network's nodes get their addresses")
}

func TestAJoinedGatewayStandsInForAnother(t *testing.T) {
	s, all := newJoinedSite(t, "abcd")
	a := all[0]
	near := all[1]
	far := all[2]
	wires := s.ring(all...)
	server, lans := s.serve(near, far)
	for _, m := range all {
		m.join("eth[12]")
	}
	far.do("prefix", "add", "10.9.0.0/24").succeeds(t)
	stream := flow(between(a, settle(all...).IPv4.String(), server, "10.9.0.9"), t)
	near.do("prefix", "add", "10.9.0.0/24").succeeds(t)
	a.awaitRoutes("10.9.0.0/24 [b c]")
	near.awaitTraffic()
	if lost := lost(stream, t); lost != 0 {
		t.Errorf("a second gateway cost %d packets", lost)
	}

	fixture.Check(t, lans[0][1].Cut())
	a.awaitRoutes("10.9.0.0/24 [c]")
	far.awaitTraffic()
	near.awaitLog("eth3 is down")
	fixture.Check(t, lans[0].Mend())
	near.awaitTraffic()
	near.ip("address flush dev eth3")
	a.awaitRoutes("10.9.0.0/24 [c]")
	near.ip("address add 10.9.0.1/24 dev eth3")
	near.awaitTraffic()
	lost(stream, t)

	near.kill()
	fixture.Check(t, wires[0][1].Cut())
	fixture.Check(t, wires[1][0].Cut())
	a.awaitLog("a gateway does not answer")
	far.awaitTraffic()
	a.awaitRoutes("10.9.0.0/24 [c]")
}

func TestAPlannedGatewayStandsInForAnother(t *testing.T) {
	const links = "\nlinks: [{a: eth1, b: eth1}, {a: eth2, c: eth1, cost: 5}]"
	s := newSite(t, "nodes: {a: , b: , c: {prefixes: 10.9.0.0/24}}"+links)
	a := s.machine("a")
	near := s.machine("b")
	far := s.machine("c")
	wire := s.connect(a, near)
	s.connect(a, far)
	server, _ := s.serve(near, far)
	all := []*machine{a, near, far}
	startAll(all...)
	stream := flow(between(a, "100.64.0.1", server, "10.9.0.9"), t)
	next := filepath.Join(s.dir, "next.plan")
	both := s.write("both.yaml", "nodes: {a: , b: {prefixes: 10.9.0.0/24}, c: {prefixes: 10.9.0.0/24}}"+links)
	spinney(t, "plan", both, "--from", s.plan, "-o", next).succeeds(t)
	for _, step := range [][]string{{"apply", "--stage", next}, {"apply", "--activate"}} {
		for _, m := range all {
			m.do(step...).succeeds(t)
		}
	}
	near.awaitTraffic()
	near.kill() // its kernel answers the calls
	before := far.delivered()
	if lost := lost(stream, t) + lost(stream, t); lost != 0 || far.delivered() != before {
		t.Errorf("a second gateway cost %d packets, and %d went to the first", lost, far.delivered()-before)
	}

	fixture.Check(t, wire[1].Cut())
	a.await("the gateway is dead", func(s host.Status) bool { return fmt.Sprint(s.Prefixes.DeadGateways) == "[b]" })
	if routes := a.do("routes").succeeds(t); !strings.Contains(routes, "b (dead), c") {
		t.Error(routes)
	}
	far.awaitTraffic()
	lost(stream, t)
	fixture.Check(t, wire.Mend())
	near.start()
	near.awaitTraffic()
	if lost := lost(stream, t); lost != 0 {
		t.Errorf("its return cost %d packets", lost)
	}
	a.do("prefix", "add", "10.1.0.0/24").fails(t, 1, "apply a new plan")
	a.do("drain").fails(t, 1, "drained: true")
}

func TestImportFollowsATableAndAHostLimitsWhatItTakes(t *testing.T) {
	s, all := newJoinedSite(t, "abc")
	a := all[0]
	b := all[1]
	c := all[2]
	s.connect(a, b)
	s.connect(b, c)
	lan := s.attach(s.machine("router"), a, "192.168.0.0/24")
	a.ip("route add 10.1.0.0/16 via 192.168.0.2 table 7")
	a.ip("route add unreachable 10.6.0.0/16 table 7")
	a.join("eth1", "--import", "7", "--table", "7")
	b.join("eth*", "--table", "off", "--accept", "10.0.0.0/8", "--max-prefixes", "1")
	c.join("eth1", "--import", "main", "--prefix", "172.16.0.0/24")
	const atC = ", 172.16.0.0/24 [c]"
	c.awaitRoutes("10.1.0.0/16 [a]" + atC)
	b.awaitRoutes("10.1.0.0/16 [a]")

	a.ip("route add blackhole 10.2.0.0/16 table 7")
	a.ip("route add 10.1.0.0/16 via 192.168.0.3 metric 9 table 7")
	a.ip("route del 10.1.0.0/16 via 192.168.0.2 table 7")
	c.awaitRoutes("10.1.0.0/16 [a], 10.2.0.0/16 [a]" + atC)
	b.awaitLog("1 prefixes are refused: the directory is at its limit, of 1")
	if p := b.status().Prefixes; p.InUse != 1 || p.Filtered != 1 || strings.Count(b.ip("route show table all proto 83"), "spinney0") != 2 {
		t.Errorf("%+v, and the kernel has\n%s", p, b.ip("route show table all proto 83"))
	}
	a.do("prefix", "del", "10.2.0.0/16").fails(t, 1, "is imported")

	fixture.Check(t, lan[1].Cut()) // which removes its routes with no notice
	c.awaitRoutes("10.2.0.0/16 [a]" + atC)
	b.awaitRoutes("10.2.0.0/16 [a]")
	a.ip("route flush table 7")
	c.awaitRoutes(atC[2:])
	fixture.Eventually(t, "the route is put back", func() bool {
		return strings.HasPrefix(a.ip("route show table 7"), "172.16.0.0/24 dev spinney0 proto 83")
	})
	a.reaches(c)
}

func TestNoRouteCapturesAUDPLink(t *testing.T) {
	t.Parallel()
	for _, table := range []string{"main", "50"} {
		t.Run(table, func(t *testing.T) {
			s, all := newJoinedSite(t, "abc")
			a := all[0]
			hub := all[1]
			late := all[2]
			router := s.machine("router")
			s.uplink(a, router, "192.0.2.0/28")
			s.uplink(hub, router, "192.0.2.16/28", "2001:db8:b::/64")
			s.uplink(late, router, "2001:db8:c::/64")
			for _, m := range all {
				m.ip("rule add lookup 50")
				m.ip("-6 rule add lookup 50")
			}
			hub.join("--listen", "[::]", "--table", table)
			a.join("--peer", "192.0.2.18", "--table", table)
			before := settle(a, hub)
			check := stream(a, hub)
			hub.do("prefix", "add", "192.0.2.18/32", "192.0.0.0/16", "128.0.0.0/1").succeeds(t)
			a.do("prefix", "add", "2001:db8:c::/48").succeeds(t)
			a.awaitRoutes("128.0.0.0/1 [b], 192.0.0.0/16 [b], 192.0.2.18/32 [b], 2001:db8:c::/48 [a]")
			if after := settle(a, hub); after.Plan != before.Plan {
				t.Error("the link has failed")
			}
			for address, captured := range map[string]bool{"192.0.2.18": false, "192.0.2.19": true, "200.0.0.1": true, "20.0.0.1": false} {
				if route := a.ip("route get " + address); strings.Contains(route, "spinney0") != captured {
					t.Error(route)
				}
			}
			late.join("--peer", "2001:db8:b::2", "--table", table)
			settle(all...)
			check("while routes covered the peers")
			a.do("unload").succeeds(t)
			if left := a.ip("route show table all proto 83"); left != "" {
				t.Errorf("unloading left\n%s", left)
			}
		})
	}
}

func TestRoutingFlagsRefuseWrongCalls(t *testing.T) {
	key := filepath.Join(t.TempDir(), "key")
	spinney(t, "key", "-o", key).succeeds(t)
	for flag, message := range map[string]string{
		"--cost=eth1":      "IFACE=N",
		"--cost=eth1=0":    "above 0",
		"--cost=eth1=-2":   "above 0",
		"--cost=eth1=NaN":  "above 0",
		"--import=nowhere": "rt_tables",
		"--table=0":        "a table's number",
		"--accept=10/8":    "takes a network",
		"--max-prefixes=0": "from 1 to 2000000",
	} {
		spinney(t, "join", "eth1", "--key", key, flag).fails(t, 2, message)
	}
}
