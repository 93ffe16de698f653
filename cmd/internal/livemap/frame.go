package livemap

import (
	"github.com/spinney-net/spinney/userspace/topo"
)

// A frame is all that the page draws at one moment.
type frame struct {
	Title    string   `json:"title"`
	Stale    string   `json:"stale"` // why the rest is out of date
	CanAct   bool     `json:"can_act"`
	Epoch    uint16   `json:"epoch"`
	Trees    int      `json:"trees"`
	Drawing  int      `json:"drawing"`  // changes when nodes or links come or go
	Troubles []string `json:"troubles"` // of the network
	Nodes    []node   `json:"nodes"`
	Links    []link   `json:"links"`
	Events   []event  `json:"events"` // the newest first
}

type node struct {
	Name  string  `json:"name"`
	X     float64 `json:"x"`
	Y     float64 `json:"y"`
	State string  `json:"state"` // "" if it is not known
}

// pairIn is FindPair without the search for similar names, which is too slow for every link.
func pairIn(g *topo.Graph, names ends) (pair topo.Pair, found bool) {
	a, hasA := g.Lookup(names[0])
	b, hasB := g.Lookup(names[1])
	if !hasA || !hasB {
		return pair, false
	}
	_, found = g.Port(a, b)
	return topo.PairOf(a, b), found
}

func namesOf(g *topo.Graph) (names []string) {
	for _, n := range g.Nodes {
		names = append(names, n.Name)
	}
	return names
}
