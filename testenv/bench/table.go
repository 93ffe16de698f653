package bench

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/model"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

const (
	defaultNeighbours = 4
	smallestNetwork   = 4096
	payloadSize       = 18 // which fills the shortest Ethernet frame
	ethernetMTU       = 1500
)

// ownMAC is the address of the interface by which the timed frames come.
var ownMAC = [6]byte{2, 0, 0, 0, 0, 2}

// A table describes the node that is timed, which has links to random nodes of a
// Barabási-Albert network. The zero value gives the defaults.
type table struct {
	scheme                          plan.Scheme
	trees, neighbours, destinations int
	// joins is how many plans have followed the first, each with one node more, and keeping the
	// coordinates of the rest. The timed node is the last to join.
	joins   int
	gateway bool // it has LANs
	guarded bool // it has joined, and so may come to have guards
	leaves  int  // if any, the network is a fabric of these and the neighbours, and the timed node is the last
}

func (t table) plan(r *rig) (*plan.Plan, error) {
	t.gateway = false // its plan is any node's
	t.guarded = false
	if p := r.plans[t]; p != nil {
		return p, nil
	}
	if t.leaves > 0 {
		return t.fabric(r)
	}
	nodes := r.size(max(smallestNetwork, t.destinations), few)
	joins := r.size(t.joins, 3)
	g, err := topo.Generate(fmt.Sprintf("ba:%d,3", nodes), 1)
	if err != nil {
		return nil, err
	}
	options := plan.Options{Scheme: t.scheme, Trees: t.trees}
	random := seeded()
	timed := random.Perm(len(g.Nodes))[:cmp.Or(t.neighbours, defaultNeighbours)]
	var p *plan.Plan
	for join := range joins {
		if p, err = planAfter(p, g, options); err != nil {
			return nil, err
		}
		if join == joins-1 {
			break
		}
		if g, err = withNode(g, fmt.Sprint("joiner ", join), random.Perm(len(g.Nodes))[:defaultNeighbours]); err != nil {
			return nil, err
		}
	}
	if g, err = withNode(g, "timed", timed); err != nil {
		return nil, err
	}
	r.plans[t], err = planAfter(p, g, options)
	return r.plans[t], err
}

func (t table) fabric(r *rig) (*plan.Plan, error) {
	g, err := topo.Generate(fmt.Sprintf("clos:%dx%d", t.neighbours, t.leaves), 1)
	if err != nil {
		return nil, err
	}
	r.plans[t], err = plan.New(g, plan.Options{})
	return r.plans[t], err
}

func withNode(g *topo.Graph, name string, neighbours []int) (*topo.Graph, error) {
	links := slices.Clone(g.Links)
	for _, neighbour := range neighbours {
		links = append(links, topo.Link{A: neighbour, B: len(g.Nodes)})
	}
	return topo.New(append(slices.Clone(g.Nodes), topo.Node{Name: name}), links)
}

// planAfter makes the first plan if there is none before.
func planAfter(before *plan.Plan, g *topo.Graph, options plan.Options) (*plan.Plan, error) {
	if before == nil {
		return plan.New(g, options)
	}
	return before.Next(g, options)
}

// A node is a table in the kernel, with all of its links up.
type node struct {
	*loader.Forwarder
	kernel              *loader.Node
	plan                *plan.Plan
	table               *plan.Table
	index               *plan.Index
	destinations        []int
	networks, ownRoutes *loader.Networks
}

func (t table) load(r *rig) (n node, err error) {
	if n.plan, err = t.plan(r); err != nil {
		return n, err
	}
	self := len(n.plan.Graph.Nodes) - 1
	n.table = n.plan.Table(self)
	n.destinations = t.pickDestinations(r, self)
	n.networks = &loader.Networks{}
	n.ownRoutes = &loader.Networks{}
	r.undo = append(r.undo, n.networks.Close, n.ownRoutes.Close)
	options := loader.NodeOptions{Links: len(n.table.Neighbours), MayGuard: t.guarded}
	if t.gateway {
		options.OwnRoutes = n.ownRoutes
	}
	if n.kernel, err = loader.NewNode(options); err != nil {
		return n, err
	}
	r.undo = append(r.undo, n.kernel.Close)
	if err := n.kernel.SetMACs(map[int][][6]byte{testRunIndex: {ownMAC}}); err != nil {
		return n, err
	}
	image, index := n.table.Image()
	image.Self.Joined = t.guarded
	n.index = index
	if n.Forwarder, err = n.kernel.LoadWith(image, n.directory()); err != nil {
		return n, err
	}
	r.undo = append(r.undo, n.Close)
	n.chooseGateways()
	n.SetEdge(bpf.Edge{Link: bpf.Link{Ifindex: 1}, Mtu: ethernetMTU})
	for port := range n.table.Neighbours {
		n.SetLink(port, 0, bpf.Link{Ifindex: uint32(2 + port), Slot: uint16(port)})
		n.SetUp(port, []bool{true})
	}
	return n, nil
}

func (t table) pickDestinations(r *rig, self int) (nodes []int) {
	random := seeded()
	random.Uint64() // or the neighbours would be the first destinations
	if t.leaves == 0 {
		return random.Perm(self)[:r.size(cmp.Or(t.destinations, few), few)]
	}
	for range few {
		nodes = append(nodes, t.neighbours+random.IntN(t.leaves-1))
	}
	return nodes
}

// indexed counts the frames that were sent on without the ladder.
func (n node) indexed() (packets uint64, err error) {
	for slot := range n.table.Neighbours {
		sent, err := n.kernel.Sent(slot)
		if err != nil {
			return 0, err
		}
		packets += sent.Packets
	}
	totals, err := n.kernel.Totals()
	return packets - totals.Scanned[bpf.ModeGreedy], err
}

func (n node) scannedIn(mode bpf.Mode) func() (uint64, error) {
	return func() (uint64, error) {
		totals, err := n.kernel.Totals()
		return totals.Scanned[mode], err
	}
}

// detouredIn counts the frames that the ladder has sent in a mode, less those that needed a scan.
func (n node) detouredIn(mode bpf.Mode) func() (uint64, error) {
	return func() (uint64, error) {
		frames, errFrames := n.scannedIn(mode)()
		tallies, err := n.kernel.Tallies()
		return frames - tallies.Scans, errors.Join(errFrames, err)
	}
}

// subject makes a greedy header for each destination, lets adapt change or reject
// it, and repeats those that are left until there is one for each destination.
func (n node) subject(handled func() (uint64, error), adapt func(h *wire.Header, destination int) bool) (subject, error) {
	s := subject{program: n.Transit, readsMAC: true, handled: handled}
	random := seeded()
	inner, _ := ipFrames([]netip.Addr{n.plan.Graph.Nodes[0].IPv4})
	for _, d := range n.destinations {
		h := wire.Header{
			Epoch:    n.plan.Epoch,
			HopLimit: n.plan.HopLimit,
			Flow:     uint16(random.Uint32()),
			Labels:   n.plan.Labels(d),
		}
		if adapt(&h, d) {
			s.frames = append(s.frames, wrap(h, layers.IPProtocolIPv4, inner[0]))
			s.headers = frame.EthernetSize + h.Size()
		}
	}
	if len(s.frames) == 0 {
		return s, errors.New("no destination gives such a packet")
	}
	for i := 0; len(s.frames) < len(n.destinations); i++ {
		s.frames = append(s.frames, s.frames[i])
	}
	return s, nil
}

// decide asks the model what becomes of a copy of a header.
func (n node) decide(h wire.Header, live func(port int) bool) (model.Decision, bpf.Mode) {
	decision := (&model.Node{Table: n.table, Live: live}).Forward(&h)
	return decision, h.Mode
}

// wrap puts a header on the IP packet in a host's frame, and addresses it to the timed node.
func wrap(h wire.Header, protocol layers.IPProtocol, host []byte) []byte {
	h.Protocol = protocol
	wrapped := frame.Ethernet(wire.EtherType, &h, gopacket.Payload(host[frame.EthernetSize:]))
	copy(wrapped, ownMAC[:])
	return wrapped
}
