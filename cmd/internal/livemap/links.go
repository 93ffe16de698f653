package livemap

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/agent"
)

// The states that a link has on the map, besides an agent's own.
const (
	unknown  = agent.LinkState("unknown")  // neither end has been heard
	down     = agent.LinkState("down")     // its ends have lost sight of each other, and the plan lacks it
	flapping = agent.LinkState("flapping") // it keeps failing
	degraded = agent.LinkState("degraded") // some of the parallel links are dead, and some work
	slow     = agent.LinkState("slow")     // its round trip has grown
)

// A health is the colour of a state.
type health string

const (
	good    health = "up"
	unheard health = "unknown"
	poor    health = "poor"
	dead    health = "down"
)

func healthOf(state agent.LinkState) health {
	switch {
	case state == agent.Up:
		return good
	case state == unknown:
		return unheard
	case slices.Contains([]agent.LinkState{agent.Lossy, agent.Unplanned, agent.Damped, flapping, degraded, slow}, state):
		return poor
	}
	return dead
}

func gravity(state agent.LinkState) int {
	return slices.Index([]health{unheard, good, poor, dead}, healthOf(state))
}

// A link stands for all that are parallel to it. Its figures are null where they are not known.
type link struct {
	A             string          `json:"a"` // the first by name
	B             string          `json:"b"`
	State         agent.LinkState `json:"state"`
	Health        health          `json:"health"`
	Detail        string          `json:"detail"`
	Parallel      []string        `json:"parallel"` // each with its state, if there are several
	Cost          *float64        `json:"cost"`
	Loss          *float64        `json:"loss"`
	RoundTripMS   *float64        `json:"round_trip_ms"`
	BitsPerSecond *float64        `json:"bits_per_second"`
	Flaps         uint64          `json:"flaps"`
	Heard         int             `json:"heard"` // how many of its ends

	bytes   uint64  // that those ends have sent
	leastMS float64 // of the round trips that the map has seen
}

type ends [2]string

func endsOf(a, b string) ends { return ends{min(a, b), max(a, b)} }

func (l link) ends() ends { return ends{l.A, l.B} }

func (l link) name() string { return l.A + " – " + l.B }

// A bundle is the parallel links between two nodes, as one source describes them.
type bundle []agent.LinkStatus

// ownBundles has one from each end that can be asked.
func ownBundles(nodes []agent.Status) map[ends][]bundle {
	bundles := map[ends][]bundle{}
	for _, status := range nodes {
		for _, neighbour := range status.Neighbours {
			if key := endsOf(status.Node, neighbour.Name); len(neighbour.Links) > 0 {
				bundles[key] = append(bundles[key], neighbour.Links)
			}
		}
	}
	return bundles
}

// linksOf gives each link of the graph what is said of it.
func linksOf(r Reading) []link {
	bundles, heard := r.reports()
	links := []link{}
	for _, pair := range r.Graph.Pairs() {
		key := endsOf(r.Graph.Nodes[pair[0]].Name, r.Graph.Nodes[pair[1]].Name)
		l := link{A: key[0], B: key[1], State: unknown}
		for _, name := range key {
			if heard[name] {
				l.Heard++
				l.State = down
			}
		}
		if planned, found := pairIn(r.Plan.Graph, key); found {
			l.Cost = new(r.Plan.Graph.PathCost(planned[:]))
		}
		l.take(bundles[key])
		links = append(links, l)
	}
	slices.SortFunc(links, func(a, b link) int { return cmp.Or(cmp.Compare(a.A, b.A), cmp.Compare(a.B, b.B)) })
	return links
}

// take shows the worst that either end says, so that no fault is hidden.
func (l *link) take(bundles []bundle) {
	if len(bundles) == 0 {
		return
	}
	worst := slices.MaxFunc(bundles, func(a, b bundle) int { return cmp.Compare(gravity(a.state()), gravity(b.state())) })
	l.State = worst.state()
	l.Detail = worst.gravest().Detail
	if len(worst) > 1 {
		for _, status := range worst {
			l.Parallel = append(l.Parallel, fmt.Sprintf("%s: %s", cmp.Or(status.Interface, "UDP"), status.State))
		}
	} else if worst[0].Cost > 0 {
		l.Cost = &worst[0].Cost
	}
	var loss float64
	var roundTrip time.Duration
	for _, status := range slices.Concat(bundles...) {
		l.bytes += status.Bytes
		l.Flaps = max(l.Flaps, status.Flaps)
		if healthOf(status.State) != dead {
			loss = max(loss, status.Loss)
			roundTrip = max(roundTrip, status.RoundTrip)
		}
	}
	if h := healthOf(l.State); h == good || h == poor { // or else the figures are from before it died
		l.Loss = &loss
		l.RoundTripMS = new(roundTrip.Seconds() * 1000)
	}
}

func (b bundle) gravest() agent.LinkStatus {
	return slices.MaxFunc(b, func(x, y agent.LinkStatus) int { return cmp.Compare(gravity(x.State), gravity(y.State)) })
}

func (b bundle) state() agent.LinkState {
	state := b.gravest().State
	works := func(l agent.LinkStatus) bool { return healthOf(l.State) != dead }
	if healthOf(state) == dead && slices.ContainsFunc(b, works) {
		return degraded
	}
	return state
}

func byEnds(links []link) map[ends]link {
	index := map[ends]link{}
	for _, l := range links {
		index[l.ends()] = l
	}
	return index
}
