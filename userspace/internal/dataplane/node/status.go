package node

import (
	"cmp"
	"fmt"
	"maps"
	"net"
	"slices"
	"time"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/directory"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/ids"
	"github.com/spinney-net/spinney/userspace/topo"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A Status describes a node under its active table.
type Status struct {
	Table             *Table
	Generic           bool
	GenericInterfaces []string // that have no other mode
	LANs              []LANStatus
	Tallies           bpf.Tallies
	Links             [][]LinkStatus // by port
	Unplanned         []LinkStatus   // links that were found, and that the table lacks
	Totals            bpf.Totals
	Unreachable       int
	Prefixes          directory.Counts
	Dead              []string // gateways
	Overlaps          Overlaps
	Exit              *ExitStatus // nil if it has none
}

// A LinkStatus describes one link, and what has been sent on it.
type LinkStatus struct {
	ID ids.Link
	links.Spec
	State                        links.State
	Detail                       string
	NextHop                      net.HardwareAddr // if it is up
	LastResort                   bool
	Unverified                   bool // the neighbour does not say which plans it holds
	Loss                         float64
	RoundTrip                    time.Duration
	Flaps                        uint64
	Sent                         bpf.Traffic
	Forged, Replayed, KeyChanges uint64

	slot  int
	bound bool
}

// Status reads the node's state and counters.
func (n *Node) Status() (s Status, err error) {
	s = n.state()
	s.Prefixes = n.activeEpoch().prefixes.Counts()
	s.Overlaps = n.overlaps()
	s.Exit = n.exitStatus()
	for _, port := range append(slices.Clip(s.Links), s.Unplanned) {
		for i := range port {
			if err := n.readSent(&port[i]); err != nil {
				return s, err
			}
		}
	}
	if s.Tallies, err = n.kernel.Tallies(); err != nil {
		return s, err
	}
	s.Totals, err = n.kernel.Totals()
	return s, err
}

func (n *Node) readSent(l *LinkStatus) (err error) {
	if l.bound {
		l.Sent, err = n.kernel.Sent(l.slot)
	}
	return err
}

func (n *Node) state() Status {
	n.mu.Lock()
	defer n.mu.Unlock()
	s := Status{Table: n.active.table, Generic: n.attacher.Generic.Load(), GenericInterfaces: n.generic}
	if n.gateway != nil {
		s.LANs = n.gateway.statuses
	}
	if !n.closed {
		s.Unreachable = n.marked()
	}
	for id := range n.dead {
		s.Dead = append(s.Dead, s.Table.Gateways[id].Name)
	}
	slices.Sort(s.Dead)
	s.Links = make([][]LinkStatus, len(s.Table.Ports))
	for port, neighbour := range s.Table.Ports {
		for link := range neighbour.Links {
			s.Links[port] = append(s.Links[port], n.describe(port, link))
		}
	}
	s.Unplanned = n.unplanned()
	return s
}

func (n *Node) unplanned() (statuses []LinkStatus) {
	for _, id := range slices.Sorted(maps.Keys(n.links)) {
		l := n.links[id]
		if l.IsFound() && !slices.ContainsFunc(n.active.table.Ports, func(p Port) bool { return slices.Contains(p.Links, id) }) {
			state, _ := n.stateOf(n.active, id, l.Neighbour)
			statuses = append(statuses, statusOf(id, l, state))
		}
	}
	return statuses
}

func statusOf(id ids.Link, l *links.Link, state links.State) LinkStatus {
	s := LinkStatus{
		ID:        id,
		Spec:      l.Spec,
		State:     state,
		Detail:    l.Detail(state),
		Flaps:     l.Flaps(),
		Loss:      l.Loss(),
		RoundTrip: l.RoundTrip(),
	}
	holds, asOf := l.Holds()
	s.Unverified = l.Live() && asOf != 0 && holds[0] == 0
	s.Forged, s.Replayed = l.Refused()
	s.KeyChanges = l.KeyChanges()
	s.slot, s.bound = l.Slot()
	return s
}

// describe tells of a link of the active table.
func (n *Node) describe(port, link int) LinkStatus {
	id := n.active.table.Ports[port].Links[link]
	l := n.links[id]
	known := n.active.told[port][link]
	if l == nil {
		return LinkStatus{State: links.Missing, Detail: "the link has gone, and the next plan will lack it"}
	}
	s := statusOf(id, l, known.state)
	s.LastResort = known.lastResort
	if s.State == links.Up || s.LastResort {
		s.NextHop = slices.Clone(known.way.Addresses[:6])
	}
	switch holds, _ := l.Holds(); {
	case s.State == links.WrongNode:
		s.Detail = "the cable leads to " + n.whoAnswers(l)
	case s.State == links.WrongPlan:
		s.Detail = fmt.Sprintf("the neighbour lacks the active plan, of epoch %d, and has %016x; stage and activate one plan on both", n.active.table.Epoch, holds[0])
	case known.ahead:
		s.Detail = fmt.Sprintf("the neighbour's active plan is %016x, which this node lacks; stage and activate it here", holds[0])
	}
	return s
}

func (n *Node) whoAnswers(l *links.Link) string {
	for _, e := range n.epochs() {
		for _, node := range cmp.Or(e.table.Graph, &topo.Graph{}).Nodes {
			if wire.IDOf(node.Name) == l.Stranger() {
				return fmt.Sprintf("%q", node.Name)
			}
		}
	}
	return "a node that is not in the plan"
}

// IsUp reports whether an Ethernet link on an interface is answered.
func (n *Node) IsUp(iface string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, l := range n.links {
		if l.Interface == iface && !l.IsUDP() && l.Live() {
			return true
		}
	}
	return false
}
