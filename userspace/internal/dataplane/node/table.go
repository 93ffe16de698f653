package node

import (
	"net/netip"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/lots"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/directory"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
	"github.com/spinney-net/spinney/userspace/internal/ids"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A Table is all that a node needs of one plan, as values.
type Table struct {
	Epoch       uint16
	Digest      uint64
	Coordinates []string // in every tree
	Drained     bool
	Ports       []Port
	LinkMTU     int
	Host        edge.Settings
	Coverage    *geocast.Area
	GeocastMTU  int
	Graph       *topo.Graph // if a cable may lead to the wrong one of its nodes

	Image    *bpf.Image
	Index    *plan.Index
	HopLimit uint16
	Hosts    []loader.Entry // the nodes' own addresses

	Addresses []netip.Addr // the same, which stay when the kernel has taken those

	Self      ids.Host
	Gateways  map[ids.Host]directory.Gateway // the nodes that can be reached, and have prefixes or may get some
	Labels    [][]byte                       // by their numbers
	Seeds     []uint32                       // likewise
	Prefixes  map[ids.Host][]cidr.Key        // that the plan itself has
	Unreached []cidr.Key                     // and those behind nodes that cannot be reached
}

// A Port is a neighbour.
type Port struct {
	Name        string
	ID          wire.NodeID // in its echoes
	Coordinates []string
	Position    uint32 // in the first tree
	Addresses   [2]netip.Addr
	Links       []ids.Link
	Costs       plan.Costs
}

// A Naming gives a plan's links and nodes the IDs that last from one plan to the next.
type Naming struct {
	Link func(link int) ids.Link
	// Gateway also says whether a node is one, or may become one.
	Gateway func(node int) (ids.Host, bool)
}

// TableOf derives a node's table from a plan, all but its Digest, Coverage and Graph.
func TableOf(p *plan.Plan, node, hostMTU int, naming Naming) *Table {
	own := p.Graph.Nodes[node]
	part := p.Table(node)
	_, unicastHeader := p.HeaderSize()
	t := &Table{
		Epoch:       p.Epoch,
		Coordinates: tuples(part.Self),
		HopLimit:    p.HopLimit,
		Drained:     own.Drained,
		LinkMTU:     p.LinkMTU(),
		Host: edge.Settings{
			IPv4:   own.IPv4,
			IPv6:   own.IPv6,
			MTU:    hostMTU,
			Routes: p.NodeRoutes(node),
			Behind: own.Prefixes,
		},
		GeocastMTU: edge.GeocastMTU(hostMTU, unicastHeader, wire.FixedSize+wire.MaxStateSize(bpf.ModeGeocast)),
	}
	for _, n := range part.Neighbours {
		far := p.Graph.Nodes[n.Node]
		port := Port{
			Name:        far.Name,
			ID:          wire.IDOf(far.Name),
			Coordinates: tuples(n),
			Position:    n.Coordinates[0].Label().Position,
			Addresses:   [2]netip.Addr{far.IPv4, far.IPv6},
			Costs:       n.Costs,
		}
		for _, link := range n.Links {
			port.Links = append(port.Links, naming.Link(link))
		}
		t.Ports = append(t.Ports, port)
	}
	t.Image, t.Index = part.Image()
	t.addDestinations(p, node, naming.Gateway)
	return t
}

// addDestinations gives the table its directory.
func (t *Table) addDestinations(p *plan.Plan, self int, gateway func(node int) (ids.Host, bool)) {
	t.Self, _ = gateway(self)
	t.Gateways = map[ids.Host]directory.Gateway{}
	t.Prefixes = map[ids.Host][]cidr.Key{}
	distances := p.Distances(self)
	for n, node := range p.Graph.Nodes {
		var keys []cidr.Key
		for _, prefix := range node.Prefixes {
			keys = append(keys, cidr.Of(prefix))
		}
		if !p.Connected(self, n) {
			t.Unreached = append(t.Unreached, keys...)
			continue
		}
		t.Addresses = append(t.Addresses, node.IPv4, node.IPv6)
		labels := wire.AppendLabels(nil, p.Labels(n))
		for _, addr := range []netip.Addr{node.IPv4, node.IPv6} {
			t.Hosts = append(t.Hosts, loader.Entry{Prefix: netip.PrefixFrom(addr, addr.BitLen()), Labels: labels})
		}
		if id, is := gateway(n); is || n == self {
			t.Gateways[id] = directory.Gateway{ID: id, Name: node.Name, Distance: distances[n], Number: len(t.Labels)}
			t.Labels = append(t.Labels, labels)
			t.Seeds = append(t.Seeds, lots.Seed(node.Name))
			t.Prefixes[id] = keys
		}
	}
}

func tuples(n plan.Neighbour) (texts []string) {
	for _, c := range n.Coordinates {
		texts = append(texts, c.String())
	}
	return texts
}
