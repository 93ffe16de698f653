package livemap

import (
	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/topo"
)

// The states of a node that the map treats apart. They are those of `spinney status`.
const (
	nodeUp      = "up"
	nodeDrained = "drained"
	nodeMissing = "missing"
	nodeLeft    = "left"
)

// withPicture makes the reading's graph that of a survey, which has the nodes and links that the plan has dropped.
func (r Reading) withPicture(p agent.Picture, before []link) (_ Reading, err error) {
	var nodes []topo.Node
	numbers := map[string]int{}
	isMissing := map[string]bool{}
	for _, n := range p.Nodes {
		if n.State == nodeLeft {
			continue
		}
		known := topo.Node{Name: n.Name}
		if at, planned := r.Plan.Graph.Lookup(n.Name); planned {
			known = r.Plan.Graph.Nodes[at]
		}
		numbers[n.Name] = len(nodes)
		nodes = append(nodes, known)
		isMissing[n.Name] = n.State == nodeMissing
	}
	var links []topo.Link
	add := func(nameA, nameB string) {
		a, hasA := numbers[nameA]
		b, hasB := numbers[nameB]
		if hasA && hasB && a != b {
			links = append(links, topo.Link{A: a, B: b})
		}
	}
	for _, l := range p.Links {
		add(l.A, l.B)
	}
	for _, l := range before {
		if isMissing[l.A] && isMissing[l.B] { // nobody is left to speak of it
			add(l.A, l.B)
		}
	}
	r.picture = &p
	r.Graph, err = topo.New(nodes, links)
	return r, err
}

// reports returns what is said of the links, and which nodes have spoken.
func (r Reading) reports() (bundles map[ends][]bundle, heard map[string]bool) {
	heard = map[string]bool{}
	if r.picture == nil {
		for _, status := range r.Nodes {
			heard[status.Node] = true
		}
		return ownBundles(r.Nodes), heard
	}
	for _, n := range r.picture.Nodes {
		heard[n.Name] = n.State == nodeUp || n.State == nodeDrained
	}
	bundles = map[ends][]bundle{}
	for _, l := range r.picture.Links {
		key := endsOf(l.A, l.B)
		if bundles[key] == nil {
			bundles[key] = []bundle{nil} // a survey has put the two ends together
		}
		bundles[key][0] = append(bundles[key][0], agent.LinkStatus{
			Interface: l.End(0) + " – " + l.End(1),
			State:     agent.LinkState(l.State),
			Detail:    l.Detail,
			Loss:      l.Loss,
			RoundTrip: l.RoundTrip,
			Flaps:     l.Flaps,
			Bytes:     l.Bytes,
		})
	}
	return bundles, heard
}

// nodeStates lacks the nodes of which nothing is known.
func (r Reading) nodeStates() map[string]string {
	states := map[string]string{}
	for _, status := range r.Nodes {
		states[status.Node] = nodeUp
		if status.Drained {
			states[status.Node] = nodeDrained
		}
	}
	if r.picture != nil {
		for _, n := range r.picture.Nodes {
			states[n.Name] = n.State
		}
	}
	return states
}

func (r Reading) troubles() []string {
	if r.picture == nil {
		return nil
	}
	return r.picture.Troubles
}
