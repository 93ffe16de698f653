package agent

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A Status describes a node under its active plan.
type Status struct {
	Node        string            `json:"node"`
	IPv4        netip.Addr        `json:"ipv4"`
	IPv6        netip.Addr        `json:"ipv6"`
	MTU         int               `json:"mtu"`
	Mode        Mode              `json:"xdp_mode"`
	Epoch       uint16            `json:"epoch"`
	Coordinates []string          `json:"coordinates"` // in every tree
	Neighbours  []NeighbourStatus `json:"neighbours"`
	Counters    Counters          `json:"counters"`
	Geocast     *GeocastStatus    `json:"geocast,omitempty"`
}

// A NeighbourStatus describes a neighbour, which is up while any link to it is.
type NeighbourStatus struct {
	Name        string       `json:"name"`
	Up          bool         `json:"up"`
	Coordinates []string     `json:"coordinates"`
	Links       []LinkStatus `json:"links"`
}

// A LinkStatus describes one link, and what has been sent on it.
type LinkStatus struct {
	Interface string         `json:"interface"`
	Remote    netip.AddrPort `json:"udp_remote,omitzero"`
	State     LinkState      `json:"state"`
	Detail    string         `json:"detail,omitempty"`
	NextHop   string         `json:"next_hop,omitempty"` // a MAC address
	Flaps     uint64         `json:"flaps"`
	Packets   uint64         `json:"packets"`
	Bytes     uint64         `json:"bytes"`

	slot int // -1 if it has none
}

// Counters are a node's totals since it was first loaded.
type Counters struct {
	Injected  uint64            `json:"injected"`  // packets from the host
	Delivered uint64            `json:"delivered"` // packets to the host
	Probes    uint64            `json:"probes"`    // answered
	Echoes    uint64            `json:"echoes"`    // received
	Scanned   map[string]uint64 `json:"scanned"`   // packets sent without the index, by mode
	Dropped   map[string]uint64 `json:"dropped"`   // by reason
}

// Status reads the node's state and counters.
func (a *Agent) Status() (Status, error) {
	s := a.state()
	s.Geocast = a.caster.describe()
	for _, n := range s.Neighbours {
		for i, l := range n.Links {
			if l.slot >= 0 {
				sent, err := a.kernel.Sent(l.slot)
				if err != nil {
					return s, err
				}
				n.Links[i].Packets, n.Links[i].Bytes = sent.Packets, sent.Bytes
			}
		}
	}
	totals, err := a.kernel.Totals()
	s.Counters = Counters{totals.Injected, totals.Delivered, totals.Probes, totals.Echoes, map[string]uint64{}, map[string]uint64{}}
	for mode := range bpf.ModeCount {
		s.Counters.Scanned[mode.String()] = totals.Scanned[mode]
	}
	for reason := bpf.DropNone + 1; reason < bpf.DropCount; reason++ {
		s.Counters.Dropped[reason.String()] = totals.Dropped[reason]
	}
	return s, err
}

func (a *Agent) state() Status {
	a.mu.Lock()
	defer a.mu.Unlock()
	e := a.active
	node := e.plan.Graph.Nodes[e.table.Self.Node]
	s := Status{
		Node: node.Name, IPv4: node.IPv4, IPv6: node.IPv6, MTU: a.hostMTU(e), Mode: Native, Epoch: e.plan.Epoch,
		Coordinates: tuples(e.table.Self.Coordinates), Neighbours: []NeighbourStatus{},
	}
	if a.generic {
		s.Mode = Generic
	}
	for i, po := range e.ports {
		n := NeighbourStatus{Name: po.name, Up: slices.Contains(po.up(), true), Coordinates: tuples(e.table.Neighbours[i].Coordinates)}
		for j := range po.members {
			n.Links = append(n.Links, a.describe(&po.members[j]))
		}
		s.Neighbours = append(s.Neighbours, n)
	}
	return s
}

func tuples(coordinates []*embed.Coordinate) (texts []string) {
	for _, c := range coordinates {
		texts = append(texts, c.String())
	}
	return texts
}

func (a *Agent) describe(m *member) LinkStatus {
	l := m.link
	s := LinkStatus{Interface: l.Interface, Remote: l.Remote, State: m.state, Detail: l.detail, Flaps: l.flaps, slot: -1}
	if l.peer != nil {
		s.slot = l.slot
	}
	switch m.state {
	case Up:
		s.NextHop = net.HardwareAddr(m.kernel.Addresses[:6]).String()
	case WrongNode:
		s.Detail = "the cable leads to " + a.nameOf(l.answeredBy)
	case NoEcho:
		s.Detail = "the neighbour does not answer"
	case Damped:
		s.Detail = "it has failed often, and must stay up a while"
	}
	return s
}

func (a *Agent) nameOf(id wire.NodeID) string {
	for _, e := range a.epochs() {
		for _, node := range e.plan.Graph.Nodes {
			if wire.IDOf(node.Name) == id {
				return fmt.Sprintf("%q", node.Name)
			}
		}
	}
	return "a node that is not in the plan"
}

// IsUp reports whether the node takes the link on an interface to be up.
func (a *Agent) IsUp(iface string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	l := a.links[Cable{Interface: iface}]
	return l != nil && l.up
}
