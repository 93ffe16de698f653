package lab_test

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/testenv/lab"
	"github.com/spinney-net/spinney/userspace/topo"
)

const flows = 10_000

// sharesOf sends one packet of each flow from a node, and checks that its links carry equal parts.
func sharesOf(t *testing.T, l *lab.Lab, from string, tolerance float64, flow func(i int) netip.AddrPort) {
	t.Helper()
	carried := func() (packets []int) {
		status, err := l.Show(from)
		fixture.Check(t, err)
		for _, neighbour := range status.Neighbours {
			for _, link := range neighbour.Links {
				packets = append(packets, int(link.Packets))
			}
		}
		return packets
	}
	own := path(l, from, from, false)
	socket, err := traffic.ListenUDP(own.From, own.Source)
	fixture.Check(t, err)
	defer func() { fixture.Check(t, socket.Close()) }()
	before := carried()
	var since []int
	for i := range flows {
		_, err := socket.WriteToUDPAddrPort([]byte("x"), flow(i))
		fixture.Check(t, err)
	}
	fixture.Eventually(t, "all are sent", func() bool {
		since = carried()
		total := 0
		for link := range since {
			since[link] -= before[link]
			total += since[link]
		}
		return total >= flows
	})
	share := float64(flows) / float64(len(since))
	worst := max(float64(slices.Max(since))/share-1, 1-float64(slices.Min(since))/share)
	t.Logf("%d links, within %.0f%% of their share", len(since), math.Ceil(100*worst))
	if worst > tolerance {
		t.Errorf("they carried %v", since)
	}
}

func TestEverySpineCarriesItsShare(t *testing.T) {
	t.Parallel()
	sizes := []int{9}
	if fixture.FullSize() {
		sizes = []int{2, 3, 5, 8, 16, 24, 32}
	}
	for _, spines := range sizes {
		g := fixture.Generate(t, fmt.Sprintf("clos:%dx5", spines))
		check := func(t *testing.T, l *lab.Lab) {
			from := fmt.Sprint(spines + 1)
			plan, err := l.PlanAt(from)
			fixture.Check(t, err)
			to, err := plan.Graph.Find(fmt.Sprint(spines + 4))
			fixture.Check(t, err)
			addr := plan.Graph.Nodes[to].IPv4
			sharesOf(t, l, from, 0.2, func(i int) netip.AddrPort { return netip.AddrPortFrom(addr, uint16(32768+2*i)) })
		}
		t.Run(fmt.Sprint(spines, " with a plan file"), func(t *testing.T) { check(t, up(t, g)) })
		t.Run(fmt.Sprint(spines, " joined"), func(t *testing.T) { check(t, join(t, g, patient)) })
	}
}

func TestGatewaysAndParallelLinksShareRealFlows(t *testing.T) {
	t.Parallel()
	prefix := netip.MustParsePrefix("198.18.0.0/15")
	first := netip.MustParseAddr("198.18.0.1")
	anycast := fixture.Generate(t, "star:4")
	for gateway := 1; gateway < 4; gateway++ {
		anycast.Nodes[gateway].Prefixes = []netip.Prefix{prefix}
	}
	parallel := fixture.Graph(t, 2, slices.Repeat([]topo.Pair{{0, 1}}, 3)...)
	parallel.Nodes[1].Prefixes = []netip.Prefix{prefix}
	for name, g := range map[string]*topo.Graph{"gateways": anycast, "links": parallel} {
		t.Run(name, func(t *testing.T) {
			l := up(t, g)
			sharesOf(t, l, "0", 0.1, func(i int) netip.AddrPort { return netip.AddrPortFrom(first, uint16(2+2*i)) })
			sharesOf(t, l, "0", 0.1, func(i int) netip.AddrPort { return netip.AddrPortFrom(first, uint16(16+16*(i%4000))) })
			sharesOf(t, l, "0", 0.1, func(i int) netip.AddrPort {
				return netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 18, byte(i >> 8), byte(i)}), 443)
			})
		})
	}
}
