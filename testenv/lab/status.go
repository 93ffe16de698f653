package lab

import (
	"net/netip"
	"time"

	"github.com/spinney-net/spinney/userspace/agent"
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
	// State tells more: a link that is up may be lossy, or too narrow. It is that of an end which finds a fault.
	State agent.LinkState `json:"state"`
}

// Status describes the lab, in the order of its topology. One that is down is empty.
func (l *Lab) Status() Status {
	l.shape.RLock()
	defer l.shape.RUnlock()
	s := Status{Name: l.fabric.Name, ProbeInterval: l.options.ProbeInterval, Links: []Link{}}
	if l.plan == nil {
		return s
	}
	g := l.plan.Graph
	s.Epoch = l.plan.Epoch
	s.Joined = l.options.Join
	s.Settled = l.unsettled() == nil
	statuses := map[string]agent.Status{}
	for _, n := range g.Nodes {
		s.Nodes = append(s.Nodes, Node{n.Name, l.nodes[n.Name].host.Name, n.IPv4, n.IPv6})
		// Only the counters can fail to be read, and they are not used.
		statuses[n.Name], _ = l.nodes[n.Name].agent.Status()
	}
	if s.Joined {
		s.Epoch = latestEpoch(statuses)
	}
	for i, w := range l.wiring[l.plan] {
		link := Link{A: g.Nodes[g.Links[i].A].Name, B: g.Nodes[g.Links[i].B].Name}
		link.AInterface = w.endAt(link.A).Interface
		link.BInterface = w.endAt(link.B).Interface
		link.Up = l.nodes[link.A].agent.IsUp(link.AInterface) && l.nodes[link.B].agent.IsUp(link.BInterface)
		link.State = stateOn(statuses[link.A], link.AInterface)
		if link.State == agent.Up {
			link.State = stateOn(statuses[link.B], link.BInterface)
		}
		s.Links = append(s.Links, link)
	}
	return s
}

func latestEpoch(statuses map[string]agent.Status) (latest uint16) {
	for _, status := range statuses {
		latest = max(latest, status.Epoch)
	}
	return latest
}

func linksOf(status agent.Status) (links []agent.LinkStatus) {
	for _, neighbour := range status.Neighbours {
		links = append(links, neighbour.Links...)
	}
	return links
}

// stateOn returns the state of a node's link on an interface.
func stateOn(status agent.Status, iface string) agent.LinkState {
	for _, link := range linksOf(status) {
		if link.Interface == iface {
			return link.State
		}
	}
	return agent.NoEcho // a joined node forgets a neighbour that it does not hear
}
