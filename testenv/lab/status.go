package lab

import (
	"net/netip"
	"time"
)

// A Status lists what a lab is made of.
type Status struct {
	Name          string        `json:"name"`
	Epoch         uint16        `json:"epoch"`
	Joined        bool          `json:"joined"`  // whether the nodes make their own plans
	Settled       bool          `json:"settled"` // whether they have no change to make; always, if they have not joined
	ProbeInterval time.Duration `json:"probe_interval_ns"`
	Nodes         []Node        `json:"nodes"`
	Links         []Link        `json:"links"`
}

// A Node is one host of a lab.
type Node struct {
	Name      string     `json:"name"`
	Namespace string     `json:"netns"` // for `ip netns exec`
	IPv4      netip.Addr `json:"ipv4"`
	IPv6      netip.Addr `json:"ipv6"`
}

// A Link is one veth pair.
type Link struct {
	A          string `json:"a"`
	B          string `json:"b"`
	AInterface string `json:"a_iface"`
	BInterface string `json:"b_iface"`
	Up         bool   `json:"up"` // as both ends see it
}

// Status describes the lab, in the order of its topology. One that is down is empty.
func (l *Lab) Status() Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := Status{Name: l.fabric.Name, ProbeInterval: l.options.ProbeInterval, Links: []Link{}}
	if l.plan == nil {
		return s
	}
	g := l.plan.Graph
	s.Epoch = l.plan.Epoch
	s.Joined = l.options.Join
	s.Settled = l.unsettled() == nil
	if s.Joined {
		s.Epoch = l.latestEpoch()
	}
	for _, n := range g.Nodes {
		s.Nodes = append(s.Nodes, Node{n.Name, l.nodes[n.Name].host.Name, n.IPv4, n.IPv6})
	}
	for i, w := range l.wiring[l.plan] {
		link := Link{A: g.Nodes[g.Links[i].A].Name, B: g.Nodes[g.Links[i].B].Name}
		link.AInterface, link.BInterface = w.endAt(link.A).Interface, w.endAt(link.B).Interface
		link.Up = l.nodes[link.A].agent.IsUp(link.AInterface) && l.nodes[link.B].agent.IsUp(link.BInterface)
		s.Links = append(s.Links, link)
	}
	return s
}
