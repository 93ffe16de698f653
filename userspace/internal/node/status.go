package node

import (
	"fmt"
	"net"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/internal/links"
)

// A Status describes a node under its active table.
type Status struct {
	Table   *Table
	Generic bool
	Links   [][]LinkStatus // by port
	Totals  bpf.Totals
}

// A LinkStatus describes one link, and what has been sent on it.
type LinkStatus struct {
	links.Spec
	State   links.State
	Detail  string
	NextHop net.HardwareAddr // if it is up
	Flaps   uint64
	Sent    bpf.Traffic

	slot  int
	bound bool
}

// Status reads the node's state and counters.
func (n *Node) Status() (s Status, err error) {
	s = n.state()
	for _, port := range s.Links {
		for i := range port {
			if err := n.readSent(&port[i]); err != nil {
				return s, err
			}
		}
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
	s := Status{Table: n.active.table, Generic: n.attacher.Generic.Load()}
	s.Links = make([][]LinkStatus, len(s.Table.Ports))
	for port, neighbour := range s.Table.Ports {
		for link := range neighbour.Links {
			s.Links[port] = append(s.Links[port], n.describe(port, link))
		}
	}
	return s
}

// describe tells of a link of the active table.
func (n *Node) describe(port, link int) LinkStatus {
	l := n.links[n.active.table.Ports[port].Links[link]]
	known := n.active.told[port][link]
	s := LinkStatus{Spec: l.Spec, State: known.state, Detail: l.Detail(known.state), Flaps: l.Flaps()}
	s.slot, s.bound = l.Slot()
	switch s.State {
	case links.Up:
		s.NextHop = slices.Clone(known.way.Addresses[:6])
	case links.WrongNode:
		s.Detail = "the cable leads to " + n.whoAnswers(l)
	}
	return s
}

func (n *Node) whoAnswers(l *links.Link) string {
	for _, e := range n.epochs() {
		if name, known := e.table.Name(l.AnsweredBy()); known {
			return fmt.Sprintf("%q", name)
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
