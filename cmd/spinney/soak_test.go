package main

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/userspace/topo"
)

var (
	soak     = flag.Bool("soak", false, "run the long tests, which want the machine to themselves")
	soakTime = flag.Duration("soak-time", 10*time.Minute, "how long the faults go on, in each mode")
	soakSeed = flag.Uint64("soak-seed", 1, "chooses the faults")
)

// flows sends a full-size datagram on each of some flows, and returns how many arrive.
func flows(from, to *machine, source, destination host.Status, count int) (arrived int) {
	receiver, err := traffic.ListenUDP(to.Do, netip.MustParseAddrPort("0.0.0.0:0"))
	fixture.Check(from.T, err)
	defer func() { _ = receiver.Close() }()
	target := netip.AddrPortFrom(destination.IPv4, uint16(receiver.LocalAddr().(*net.UDPAddr).Port))
	packet := make([]byte, source.MTU-28)
	for range count {
		sender, err := traffic.ListenUDP(from.Do, netip.MustParseAddrPort("0.0.0.0:0"))
		fixture.Check(from.T, err)
		_, _ = sender.WriteToUDPAddrPort(packet, target) // it may have no route
		fixture.Check(from.T, sender.Close())
	}
	fixture.Check(from.T, receiver.SetReadDeadline(time.Now().Add(2*time.Second)))
	for ; arrived < count; arrived++ {
		if _, err := receiver.Read(packet); err != nil {
			break
		}
	}
	return arrived
}

// A soaking is a network with one agent process for each node.
type soaking struct {
	*site
	graph    *topo.Graph
	machines []*machine
	wires    []fabric.Wire
	joined   bool
}

func newSoaking(t *testing.T, joined bool) *soaking {
	g := fixture.Read(t, fixture.Corpus(t, "zoo/Geant2012.graphml")[0])
	var text strings.Builder
	text.WriteString("nodes:\n")
	for node := range g.Nodes {
		fmt.Fprintf(&text, "  n%d:\n", node)
	}
	text.WriteString("links:\n")
	ports := make([]int, len(g.Nodes))
	for _, l := range g.Links {
		ports[l.A]++
		ports[l.B]++
		fmt.Fprintf(&text, "  - {n%d: eth%d, n%d: eth%d}\n", l.A, ports[l.A], l.B, ports[l.B])
	}
	s := &soaking{site: newLoneSite(t, text.String()), graph: g, joined: joined}
	s.key = s.dir + "/key"
	spinney(t, "key", "-o", s.key).succeeds(t)
	for node := range g.Nodes {
		s.machines = append(s.machines, s.machine("n"+strconv.Itoa(node)))
	}
	for _, l := range g.Links {
		s.wires = append(s.wires, s.connect(s.machines[l.A], s.machines[l.B]))
	}
	for _, m := range s.machines {
		s.boot(m)
	}
	return s
}

func (s *soaking) boot(m *machine) {
	if s.joined {
		m.join("eth*", "--probe-misses", "3")
	} else {
		m.start("--probe-misses", "3")
	}
}

// A fault takes away a link or a node, or neither with -1, until it is undone.
type fault struct {
	name       string
	link, node int
	undo       func()
}

func (s *soaking) strike(r *rand.Rand, turn int) fault {
	link := r.IntN(len(s.wires))
	node := r.IntN(len(s.machines))
	w := s.wires[link]
	m := s.machines[node]
	mend := func() { fixture.Check(s, w.Mend()) }
	switch turn % 7 {
	case 0:
		fixture.Check(s, w[0].Cut())
		return fault{"a cut", link, -1, mend}
	case 1:
		fixture.Check(s, w.Impair(fabric.Impairment{Loss: 0.1}))
		return fault{"loss", link, -1, mend}
	case 2:
		fixture.Check(s, w.Impair(fabric.Impairment{MTU: 1300}))
		return fault{"a narrow hop", link, -1, mend}
	case 3:
		m.kill()
		s.boot(m)
		return fault{"a restart", -1, -1, nil}
	case 4:
		m.powerOff()
		return fault{"a host that is off", -1, node, func() { s.boot(m) }}
	case 5:
		m.run("ip", "route", "flush", "dev", "spinney0")
		return fault{"removed routes", -1, -1, nil}
	default:
		fixture.Check(s, fabric.Silence(w))
		return fault{"a silent failure", link, -1, mend}
	}
}

// allDeliver sends four full-size flows between every two nodes that have a clean path.
func (s *soaking) allDeliver(f fault, statuses []host.Status) error {
	var clean []topo.Link
	for i, l := range s.graph.Links {
		if i != f.link && l.A != f.node && l.B != f.node {
			clean = append(clean, l)
		}
	}
	left, err := topo.New(s.graph.Nodes, clean)
	fixture.Check(s, err)
	component, _ := left.Components()
	const perPair, port = 4, 7000
	var sockets [][]*net.UDPConn
	for _, m := range s.machines {
		var own []*net.UDPConn
		for flow := range uint16(perPair) {
			socket, err := traffic.ListenUDP(m.Do, netip.AddrPortFrom(netip.IPv4Unspecified(), port+flow))
			fixture.Check(s, err)
			defer func() { _ = socket.Close() }()
			own = append(own, socket)
		}
		sockets = append(sockets, own)
	}
	packet := make([]byte, statuses[0].MTU-28)
	for to := range s.machines {
		sent := 0
		for from := range s.machines {
			for i := 0; i < perPair && from != to && component[from] == component[to]; i++ {
				_, _ = sockets[from][i].WriteToUDPAddrPort(packet, netip.AddrPortFrom(statuses[to].IPv4, port))
				sent++
			}
		}
		fixture.Check(s, sockets[to][0].SetReadDeadline(time.Now().Add(200*time.Millisecond)))
		for ; sent > 0; sent-- {
			if _, err := sockets[to][0].Read(packet); err != nil {
				return fmt.Errorf("n%d lacks %d flows", to, sent)
			}
		}
	}
	return nil
}

// recovers returns how soon three rounds in a row began to deliver everything.
func (s *soaking) recovers(f fault, since time.Time, statuses []host.Status) (took time.Duration, err error) {
	for good := 0; good < 3; good++ {
		if good == 0 {
			took = time.Since(since)
		}
		if took > 10*time.Second {
			return took, errors.Join(errors.New("10 s have passed"), err)
		}
		if failure := s.allDeliver(f, statuses); failure != nil {
			err = failure
			good = -1
		}
		time.Sleep(100 * time.Millisecond) // the pace of the rounds
	}
	return took, nil
}

func (s *soaking) awaitHealth() {
	for node, m := range s.machines {
		m.awaitLinksUp(len(slices.DeleteFunc(slices.Clone(s.graph.Links), func(l topo.Link) bool {
			return l.A != node && l.B != node
		})))
	}
}

func TestSoakOneFaultAfterAnother(t *testing.T) {
	if !*soak {
		t.Skip("`make soak` runs this")
	}
	for _, mode := range []string{"planned", "joined"} {
		t.Run(mode, func(t *testing.T) {
			s := newSoaking(t, mode == "joined")
			if s.joined {
				settle(s.machines...)
			}
			var statuses []host.Status
			for _, m := range s.machines {
				statuses = append(statuses, m.status())
			}
			took := map[string][]time.Duration{}
			check := func(f fault, since time.Time) {
				d, err := s.recovers(f, since, statuses)
				took[f.name] = append(took[f.name], d)
				if err != nil {
					t.Errorf("%s, of link %d or node %d: %v", f.name, f.link, f.node, err)
				}
			}
			r := rand.New(rand.NewPCG(*soakSeed, 0))
			end := time.Now().Add(*soakTime)
			for turn := 0; time.Now().Before(end); turn++ {
				since := time.Now()
				f := s.strike(r, turn)
				check(f, since)
				if f.undo != nil {
					since = time.Now()
					f.undo()
					check(fault{"the end of " + f.name, -1, -1, nil}, since)
				}
				s.awaitHealth() // one fault at a time
			}
			for name, times := range took {
				t.Logf("%s: %d times, and at worst %v", name, len(times), slices.Max(times).Round(10*time.Millisecond))
			}
		})
	}
}
