package node

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/internal/ids"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

func TestATableHasWhatItsNodeCanReach(t *testing.T) {
	g := fixture.Graph(t, 5, topo.Pair{0, 1}, topo.Pair{0, 1}, topo.Pair{1, 2}, topo.Pair{3, 4})
	near := netip.MustParsePrefix("10.2.0.0/24")
	apart := netip.MustParsePrefix("10.4.0.0/24")
	g.Nodes[2].Prefixes = []netip.Prefix{near}
	g.Nodes[4].Prefixes = []netip.Prefix{apart}
	table := TableOf(fixture.Plan(t, g, plan.Options{}), 0, 1300, Naming{
		Link:    func(link int) ids.Link { return ids.Link(100 + link) },
		Gateway: func(node int) (ids.Host, bool) { return ids.Host(10 + node), len(g.Nodes[node].Prefixes) > 0 },
	})
	if len(table.Ports) != 1 || table.Ports[0].ID != wire.IDOf("1") || !slices.Equal(table.Ports[0].Links, []ids.Link{100, 101}) {
		t.Errorf("the ports are %+v", table.Ports)
	}
	if len(table.Hosts) != 2*3 || len(table.Gateways) != 2 || table.Self != 10 || table.Gateways[12].Name != "2" {
		t.Errorf("it has %d addresses, and the gateways %+v", len(table.Hosts), table.Gateways)
	}
	if !slices.Equal(table.Prefixes[12], []cidr.Key{cidr.Of(near)}) || !slices.Equal(table.Unreached, []cidr.Key{cidr.Of(apart)}) {
		t.Errorf("it reaches %v, and not %v", table.Prefixes, table.Unreached)
	}
}
