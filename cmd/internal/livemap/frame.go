package livemap

import (
	"cmp"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/topo"
)

// The states that a link has on the map, besides an agent's own.
const (
	planned = agent.LinkState("planned") // neither end can be asked
	down    = agent.LinkState("down")    // its ends have lost sight of each other, and the plan lacks it
)

// A frame is all that the page draws at one moment.
type frame struct {
	Title   string  `json:"title"`
	Trouble string  `json:"trouble"` // why the rest is out of date
	CanAct  bool    `json:"can_act"`
	Epoch   uint16  `json:"epoch"`
	Trees   int     `json:"trees"`
	Drawing int     `json:"drawing"` // changes when nodes or links come or go
	Nodes   []node  `json:"nodes"`
	Links   []link  `json:"links"`
	Events  []event `json:"events"` // the newest first
}

type node struct {
	Name string  `json:"name"`
	X    float64 `json:"x"`
	Y    float64 `json:"y"`
}

// A link stands for all that are parallel to it. Its figures are null where they are not known.
type link struct {
	A             string          `json:"a"` // the first by name
	B             string          `json:"b"`
	State         agent.LinkState `json:"state"`
	Detail        string          `json:"detail"`
	Cost          float64         `json:"cost"`
	Loss          *float64        `json:"loss"`
	RoundTripMS   *float64        `json:"round_trip_ms"`
	BitsPerSecond *float64        `json:"bits_per_second"`

	bytes uint64 // that the ends have sent
}

type ends [2]string

func endsOf(a, b string) ends { return ends{min(a, b), max(a, b)} }

func (l link) ends() ends { return ends{l.A, l.B} }

func (l link) name() string { return l.A + " – " + l.B }

// linksOf gives each link of the graph what its two ends say of it.
func linksOf(r Reading) []link {
	asked := map[string]bool{}
	reports := map[ends][]agent.NeighbourStatus{}
	for _, status := range r.Nodes {
		asked[status.Node] = true
		for _, neighbour := range status.Neighbours {
			key := endsOf(status.Node, neighbour.Name)
			reports[key] = append(reports[key], neighbour)
		}
	}
	links := []link{}
	for _, pair := range r.Graph.Pairs() {
		key := endsOf(r.Graph.Nodes[pair[0]].Name, r.Graph.Nodes[pair[1]].Name)
		l := link{A: key[0], B: key[1], State: planned, Cost: r.Graph.PathCost(pair[:])}
		if asked[l.A] || asked[l.B] {
			l.State = down
		}
		l.take(reports[key])
		links = append(links, l)
	}
	slices.SortFunc(links, func(a, b link) int { return cmp.Or(cmp.Compare(a.A, b.A), cmp.Compare(a.B, b.B)) })
	return links
}

// take shows the worst that any end says of any of the parallel links, so that no fault is hidden.
func (l *link) take(reports []agent.NeighbourStatus) {
	var all []agent.LinkStatus
	for _, report := range reports {
		all = append(all, report.Links...)
	}
	if len(all) == 0 {
		return
	}
	l.State = agent.Up
	var loss float64
	var roundTrip time.Duration
	for _, status := range all {
		if status.State != agent.Up && l.State == agent.Up {
			l.State = status.State
			l.Detail = status.Detail
		}
		loss = max(loss, status.Loss)
		roundTrip = max(roundTrip, status.RoundTrip)
		l.bytes += status.Bytes
	}
	if len(all) == len(reports) { // or else the graph has the cheapest
		l.Cost = cmp.Or(all[0].Cost, l.Cost)
	}
	l.Loss = &loss
	l.RoundTripMS = new(roundTrip.Seconds() * 1000)
}

// addTraffic needs the counters of the frame before.
func addTraffic(links, before []link, elapsed time.Duration) {
	old := byEnds(before)
	for i, l := range links {
		was, known := old[l.ends()]
		if known && was.Loss != nil && l.Loss != nil && l.bytes >= was.bytes {
			links[i].BitsPerSecond = new(float64(8*(l.bytes-was.bytes)) / elapsed.Seconds())
		}
	}
}

func byEnds(links []link) map[ends]link {
	index := map[ends]link{}
	for _, l := range links {
		index[l.ends()] = l
	}
	return index
}

func namesOf(g *topo.Graph) (names []string) {
	for _, n := range g.Nodes {
		names = append(names, n.Name)
	}
	return names
}
