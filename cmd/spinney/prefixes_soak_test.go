package main

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fib"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/agent"
)

// These measure what docs/performance.md says of prefixes, with a process for each host.

func newMeasuredSite(t *testing.T, topology string) *site {
	if !*soak {
		t.Skip("`make soak` runs this")
	}
	fixture.NeedRoot(t)
	s := newLoneSite(t, topology)
	s.key = s.dir + "/network.key"
	spinney(t, "key", "-o", s.key).succeeds(t)
	return s
}

// ask is status without a process of its own.
func (m *machine) ask() host.Status {
	status, err := host.StatusCall.Do(m.Context(), m.stateDir(), rpc.None{})
	fixture.Check(m.T, err)
	return status
}

func summary(times []time.Duration) string {
	slices.Sort(times)
	return fmt.Sprintf("median %v, worst %v of %d", times[len(times)/2].Round(time.Millisecond),
		times[len(times)-1].Round(time.Millisecond), len(times))
}

func TestSoakANewPrefixIsUsableEverywhere(t *testing.T) {
	s := newMeasuredSite(t, "nodes: {unused:}")
	g := fixture.Read(t, fixture.Corpus(t, "zoo/Geant2012.graphml")[0])
	var all []*machine
	for _, node := range g.Nodes {
		all = append(all, s.machine(node.Name))
	}
	for _, l := range g.Links {
		s.connect(all[l.A], all[l.B])
	}
	joinAll(all...)
	_, order := g.Distances(0)
	before := settle(all...)
	check := stream(all[0], all[order[len(order)-1]])
	var sockets []*fib.Socket
	for _, m := range all {
		fixture.Check(t, m.Do(func() error {
			socket, err := fib.Open()
			sockets = append(sockets, socket)
			return err
		}))
	}
	var times []time.Duration
	for i, gateway := range all {
		network := prefix(fmt.Sprintf("172.16.%d.0/24", i))
		began := time.Now()
		_, err := host.AnnounceCall.Do(t.Context(), gateway.stateDir(), []netip.Prefix{network})
		fixture.Check(t, err)
		for at, socket := range sockets { // a route comes after its place in the directory
			fixture.Eventually(t, all[at].node+" has the route", func() bool {
				_, found := socket.Match(network.Addr())
				return found || at == i
			})
		}
		times = append(times, time.Since(began))
		time.Sleep(300 * time.Millisecond) // the pace of the announcements
	}
	for _, socket := range sockets {
		socket.Close()
	}
	check("while prefixes came")
	t.Log(summary(times))
	if slices.Max(times) > 200*time.Millisecond || settle(all...).Plan != before.Plan {
		t.Error("that is too slow, or took a new plan")
	}
}

func TestSoakAGatewayDies(t *testing.T) {
	const topology = `
nodes: {a: , b: , near: {prefixes: 10.9.0.0/24}, far: {prefixes: 10.9.0.0/24}, c: }
links: [{a: eth1, b: eth1}, {b: eth2, near: eth1}, {near: eth2, far: eth1}, {far: eth2, c: eth1}, {c: eth2, a: eth2, cost: 9}]`
	for _, how := range []string{"planned", "joined"} {
		t.Run(how, func(t *testing.T) {
			s := newMeasuredSite(t, topology)
			all := []*machine{s.machine("a"), s.machine("b"), s.machine("near"), s.machine("far"), s.machine("c")}
			wires := s.ring(all...)
			server, _ := s.serve(all[2], all[3])
			for i, m := range all {
				switch {
				case how == "planned":
					m.start("--probe-misses", "3")
				case i == 2 || i == 3:
					m.join("eth[12]", "--probe-misses", "3", "--prefix", "10.9.0.0/24")
				default:
					m.join("eth[12]", "--probe-misses", "3", "--cost", "c=9")
				}
			}
			all[0].awaitLinksUp(2)
			stream := flow(between(all[0], all[0].status().IPv4.String(), server, "10.9.0.9"), t)
			var outages []time.Duration
			for range 10 {
				all[2].awaitLinksUp(2)
				all[2].awaitTraffic()
				echoes := all[2].ask().Counters.Echoes
				fixture.Eventually(t, "500 calm probes on each link have paid for its flap", func() bool {
					return all[2].ask().Counters.Echoes > echoes+2*500
				})
				lost(stream, t)
				fixture.Check(t, fabric.Silence(wires[1], wires[2]))
				all[3].awaitTraffic()
				time.Sleep(2 * time.Second) // the length of the fault
				outages = append(outages, time.Duration(lost(stream, t))*time.Millisecond)
				fixture.Check(t, wires[1].Mend())
				fixture.Check(t, wires[2].Mend())
			}
			t.Log(summary(outages))
			if slices.Max(outages) > 200*time.Millisecond {
				t.Error("that is too long")
			}
		})
	}
}

// blackholes makes routes to different prefixes, most of them /24, and one in six of IPv6.
func blackholes(count int) (routes []fib.Route) {
	r := rand.New(rand.NewPCG(1, 0))
	seen := map[netip.Prefix]bool{}
	for len(routes) < count {
		n := r.Uint64()
		p := netip.PrefixFrom(netip.AddrFrom4([4]byte{11 + byte(n%115), byte(n >> 8), byte(n >> 16)}), min(24, 20+r.IntN(10)))
		if len(routes)%6 == 0 {
			p = netip.PrefixFrom(netip.AddrFrom16([16]byte{0x2a, byte(n % 16), byte(n >> 8), byte(n >> 16), byte(n >> 24), byte(n >> 32)}), 48)
		}
		p = p.Masked()
		if !seen[p] {
			seen[p] = true
			routes = append(routes, fib.Route{
				Prefix:   p,
				Table:    100,
				Protocol: unix.RTPROT_BIRD,
				Type:     unix.RTN_BLACKHOLE,
			})
		}
	}
	return routes
}

func (m *machine) addRoutes(routes []fib.Route) error {
	return m.Do(func() error {
		socket, err := fib.Open()
		if err != nil {
			return err
		}
		defer socket.Close()
		return socket.Replace(routes)
	})
}

// megabytes returns the most that the agent has had, and what the BPF maps that it holds open
// have. The trie's chunks count with the first, since the agent maps them and closes them.
func (m *machine) megabytes() (process, maps int) {
	sum := func(pattern, file string) (total int) {
		text, _ := os.ReadFile(file)
		for _, match := range regexp.MustCompile(pattern+`:\s*(\d+)`).FindAllSubmatch(text, -1) {
			n, _ := strconv.Atoi(string(match[1]))
			total += n
		}
		return total
	}
	proc := fmt.Sprint("/proc/", m.agent.Process.Pid)
	descriptors, _ := os.ReadDir(proc + "/fdinfo")
	for _, fd := range descriptors {
		maps += sum("memlock", proc+"/fdinfo/"+fd.Name())
	}
	return sum("VmHWM", proc+"/status") >> 10, maps >> 20
}

func TestSoakAMillionPrefixes(t *testing.T) {
	s := newMeasuredSite(t, "nodes: {unused:}")
	all := []*machine{s.machine("a"), s.machine("b"), s.machine("c")}
	a := all[0]
	b := all[1]
	c := all[2]
	s.connect(a, b)
	s.connect(b, c)
	a.join("eth*", "--table", "off", "--import", "100")
	b.join("eth*", "--table", "off")
	c.join("eth*", "--table", "off")
	settle(all...)
	check := stream(a, c)
	drained := false
	changesUntil := func(done func() bool) (times []time.Duration) {
		for ; len(times) < 5 || !done(); time.Sleep(time.Second) { // the pace of the changes
			drained = !drained
			began := time.Now()
			_, err := host.DrainCall.Do(t.Context(), c.stateDir(), drained)
			fixture.Check(t, err)
			times = append(times, time.Since(began))
		}
		return times
	}
	always := func() bool { return true }
	t.Log("a plan change with no prefixes:", summary(changesUntil(always)))

	routes := blackholes(agent.MaxPrefixes + 100)
	added := make(chan error, 1)
	began := time.Now()
	go func() { added <- a.addRoutes(routes[:1_000_000]) }()
	during := changesUntil(func() bool {
		return time.Since(began) > 2*time.Minute || !slices.ContainsFunc(all, func(m *machine) bool {
			return m.ask().Prefixes.InUse < 1_000_000
		})
	})
	took := time.Since(began)
	fixture.Check(t, <-added)
	t.Log("a million took", took.Round(100*time.Millisecond))
	if took > time.Minute {
		t.Error("that is too long")
	}
	t.Log("a plan change meanwhile:", summary(during))
	settle(all...)
	t.Log("and afterwards:", summary(changesUntil(always)))
	began = time.Now()
	c.do("routes").succeeds(t)
	t.Log("to list them took", time.Since(began).Round(100*time.Millisecond))
	for _, m := range all {
		process, maps := m.megabytes()
		t.Logf("%s has had %d MB at most, and its other maps have %d", m.node, process, maps)
		if process+maps > 600 {
			t.Error("that is too much")
		}
	}
	check("with a million prefixes")

	fixture.Check(t, a.addRoutes(routes[1_000_000:]))
	a.awaitLog("prefixes are refused, since a node announces at most 2000000")
	c.await("the directory is full", func(s host.Status) bool { return s.Prefixes.InUse == agent.MaxPrefixes })
	check("past the limit")
}
