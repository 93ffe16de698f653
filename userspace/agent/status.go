package agent

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
)

// A LinkState says whether a link is used, or why not.
type LinkState string

// The states of a link.
const (
	Up        = LinkState(links.Up)
	Missing   = LinkState(links.Missing)   // the interface is not there
	Refused   = LinkState(links.Refused)   // it does not take the program
	SmallMTU  = LinkState(links.SmallMTU)  // it cannot carry the plan's largest frame
	NoCarrier = LinkState(links.NoCarrier) // it is down, or its cable is out
	NoNextHop = LinkState(links.NoNextHop) // the host has no route to the far end
	NoEcho    = LinkState(links.NoEcho)    // its probes are not answered
	Damped    = LinkState(links.Damped)    // it has failed often, and must stay up a while
	WrongNode = LinkState(links.WrongNode) // another node answers
	WrongPlan = LinkState(links.WrongPlan) // the neighbour lacks the active plan
	Lossy     = LinkState(links.Lossy)     // it loses 5% of its probes or more
	Unplanned = LinkState(links.Unplanned) // it works, and a joined network has yet to plan it in
	NoKeys    = LinkState(links.NoKeys)    // it is to be sealed, and cannot be yet
)

// A Status describes a node under its active plan.
type Status struct {
	Node              string            `json:"node"`
	IPv4              netip.Addr        `json:"ipv4"`
	IPv6              netip.Addr        `json:"ipv6"`
	MTU               int               `json:"mtu"`
	Mode              Mode              `json:"xdp_mode"`
	Epoch             uint16            `json:"epoch"`
	Plan              string            `json:"plan"`        // the active one's digest
	Coordinates       []string          `json:"coordinates"` // in every tree
	Neighbours        []NeighbourStatus `json:"neighbours"`
	Unreachable       int               `json:"unreachable"` // nodes to which no path is found, so that their packets are refused
	Drained           bool              `json:"drained,omitempty"`
	Prefixes          PrefixStatus      `json:"prefixes"`
	Counters          Counters          `json:"counters"`
	GenericInterfaces []string          `json:"generic_interfaces,omitempty"` // that cannot run natively
	Gateway           *GatewayStatus    `json:"gateway,omitempty"`
	Geocast           *GeocastStatus    `json:"geocast,omitempty"`
	Overlaps          *OverlapStatus    `json:"overlaps,omitempty"`
	Exit              *ExitStatus       `json:"exit,omitempty"`
	Hints             []string          `json:"hints,omitempty"` // about the host, which may be as its operator wants
	*NetworkStatus                      // nil with a plan file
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
	// LastResort marks a link that is not up, and carries what finds no other way.
	LastResort bool `json:"last_resort,omitempty"`
	// Unverified marks a neighbour of the first release, which does not say what plans it holds.
	Unverified bool          `json:"unverified,omitempty"`
	Cost       float64       `json:"cost,omitempty"` // in the active plan, if that has the link
	Loss       float64       `json:"loss"`           // the share of the last 400 probes that had no echo
	RoundTrip  time.Duration `json:"round_trip_ns"`
	Flaps      uint64        `json:"flaps"`
	Packets    uint64        `json:"packets"`
	Bytes      uint64        `json:"bytes"`
	Sealed     bool          `json:"sealed"` // it carries nothing in clear
	// These count since the agent started.
	KeyChanges uint64 `json:"key_changes,omitempty"`
	Forged     uint64 `json:"forged,omitempty"`
	Replayed   uint64 `json:"replayed,omitempty"`
}

// Counters are a node's totals since it was first loaded.
type Counters struct {
	Injected  uint64            `json:"injected"`  // packets from the host
	Delivered uint64            `json:"delivered"` // packets to the host
	Probes    uint64            `json:"probes"`    // answered
	Echoes    uint64            `json:"echoes"`    // received
	Scanned   map[string]uint64 `json:"scanned"`   // packets sent off the fast path, by mode
	Dropped   map[string]uint64 `json:"dropped"`   // by reason
}

// Status reads the node's state and counters.
func (a *Agent) Status() (Status, error) {
	network := a.networkStatus() // first, so that a node that says it has settled shows that plan
	state, err := a.node.Status()
	t := state.Table
	s := Status{
		Node:              a.Node,
		IPv4:              t.Host.IPv4,
		IPv6:              t.Host.IPv6,
		MTU:               t.Host.MTU,
		Mode:              modeOf(state),
		Epoch:             t.Epoch,
		Plan:              fmt.Sprintf("%016x", t.Digest),
		NetworkStatus:     network,
		Coordinates:       t.Coordinates,
		Neighbours:        []NeighbourStatus{},
		Counters:          countersOf(state.Totals),
		Unreachable:       state.Unreachable,
		Drained:           t.Drained,
		Prefixes:          prefixStatusOf(state),
		GenericInterfaces: state.GenericInterfaces,
		Gateway:           gatewayStatusOf(state),
		Overlaps:          overlapStatusOf(state.Overlaps),
		Exit:              (*ExitStatus)(state.Exit),
		Hints:             a.hints(t),
	}
	for i, port := range t.Ports {
		n := NeighbourStatus{Name: port.Name, Coordinates: port.Coordinates}
		for link, l := range state.Links[i] {
			n.add(l)
			n.Links[link].Cost = port.Costs[link]
		}
		s.Neighbours = append(s.Neighbours, n)
	}
	for _, l := range state.Unplanned {
		s.neighbour(l.Name).add(l)
	}
	if g := a.node.GeocastStatus(); g != nil {
		s.Geocast = &GeocastStatus{Coverage: g.Coverage, Routers: g.Routers, Accepted: g.Accepted, Refused: g.Refused}
	}
	return s, err
}

func modeOf(state node.Status) Mode {
	isNative := func(l node.LinkStatus) bool { return !slices.Contains(state.GenericInterfaces, l.Interface) }
	switch {
	case state.Generic:
		return Generic
	case len(state.GenericInterfaces) == 0:
		return Native
	case slices.ContainsFunc(slices.Concat(slices.Concat(state.Links...), state.Unplanned), isNative):
		return Mixed
	default:
		return Generic
	}
}

// neighbour adds one of this name if there is none.
func (s *Status) neighbour(name string) *NeighbourStatus {
	at := slices.IndexFunc(s.Neighbours, func(n NeighbourStatus) bool { return n.Name == name })
	if at < 0 {
		at = len(s.Neighbours)
		s.Neighbours = append(s.Neighbours, NeighbourStatus{Name: name, Coordinates: []string{}})
	}
	return &s.Neighbours[at]
}

func (n *NeighbourStatus) add(l node.LinkStatus) {
	n.Up = n.Up || l.State == links.Up || l.LastResort
	n.Links = append(n.Links, LinkStatus{
		Interface:  l.Interface,
		Remote:     l.Remote,
		State:      LinkState(l.State),
		Detail:     l.Detail,
		NextHop:    l.NextHop.String(),
		LastResort: l.LastResort,
		Unverified: l.Unverified,
		Loss:       l.Loss,
		RoundTrip:  l.RoundTrip,
		Flaps:      l.Flaps,
		Packets:    l.Sent.Packets,
		Bytes:      l.Sent.Bytes,
		Sealed:     l.RefusesClear,
		KeyChanges: l.KeyChanges,
		Forged:     l.Forged,
		Replayed:   l.Replayed,
	})
}

func countersOf(totals bpf.Totals) Counters {
	c := Counters{totals.Injected, totals.Delivered, totals.Probes, totals.Echoes, map[string]uint64{}, map[string]uint64{}}
	for mode := range bpf.ModeEnd {
		c.Scanned[mode.String()] = totals.Scanned[mode]
	}
	for reason := bpf.DropNone + 1; reason < bpf.DropEnd; reason++ {
		c.Dropped[reason.String()] = totals.Dropped[reason]
	}
	return c
}

// IsUp reports whether the node takes the link on an interface to be up.
func (a *Agent) IsUp(iface string) bool { return a.node.IsUp(iface) }
