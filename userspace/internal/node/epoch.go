package node

import (
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/internal/links"
	"github.com/spinney-net/spinney/userspace/wire"
)

// An epoch is one table in the kernel.
type epoch struct {
	*loader.Forwarder
	table   *Table
	told    [][]told // by port, and then by link
	withheld []loader.Entry // its directory, while it shares the active epoch's forwarder
	indexed []bool   // by port: whether the index in the kernel lists it
}

// told is what the kernel last heard of a link.
type told struct {
	state links.State
	way   bpf.Link
}

func newEpoch(t *Table, forwarder *loader.Forwarder) *epoch {
	e := &epoch{Forwarder: forwarder, table: new(*t)}
	e.table.Image = nil // the kernel has these now
	e.table.Directory = nil
	for _, port := range t.Ports {
		e.told = append(e.told, make([]told, len(port.Links)))
		e.indexed = append(e.indexed, true)
	}
	return e
}

func (e *epoch) up(port int) (up []bool) {
	for _, link := range e.told[port] {
		up = append(up, link.state == links.Up)
	}
	return up
}

// A transition is a change in the state of one link of a port.
type transition struct {
	port, link int
	was        links.State
}

// publish tells the kernel what has changed about the links. It must be called with n.mu held.
func (n *Node) publish() {
	defer n.tellOwner()
	transitions := n.publishTo(n.active)
	if n.other != nil {
		n.publishTo(n.other)
	}
	// Logging can block, so it waits until the kernel knows.
	for _, t := range transitions {
		n.areas.nudge()
		n.logTransition(t)
	}
}

func (n *Node) publishTo(e *epoch) (transitions []transition) {
	for port := range e.told {
		for link := range e.told[port] {
			was := e.told[port][link].state
			if n.refresh(e, port, link) != was {
				transitions = append(transitions, transition{port, link, was})
			}
		}
	}
	if transitions != nil {
		e.setStates(transitions)
	}
	return transitions
}

// refresh notes the state of a link, and gives the kernel the way out by one that is up.
func (n *Node) refresh(e *epoch, port, link int) links.State {
	neighbour := &e.table.Ports[port]
	id := neighbour.Links[link]
	known := &e.told[port][link]
	known.state = n.stateOf(e, id, neighbour.ID)
	if known.state == links.Up && n.links[id].InKernel() != known.way {
		known.way = n.links[id].InKernel()
		e.SetLink(port, link, known.way)
	}
	return known.state
}

// stateOf is the state of a link for the packets of one epoch.
func (n *Node) stateOf(e *epoch, id links.ID, neighbour wire.NodeID) links.State {
	l := n.links[id]
	if l == nil {
		return links.Missing
	}
	state := l.State(neighbour)
	if state == links.Up && n.Joined != nil && !n.gates[id].admits(e.table.Digest, l) {
		return links.Unplanned
	}
	return state
}

// setStates takes failed links out of use with one store each, before the slower
// rebuilding of the index. A neighbour comes back only once the index lists it.
func (e *epoch) setStates(transitions []transition) {
	wasIndexed := slices.Clone(e.indexed)
	for _, t := range transitions {
		up := e.up(t.port)
		e.indexed[t.port] = slices.Contains(up, true)
		if wasIndexed[t.port] {
			e.SetUp(t.port, up)
		}
	}
	if !slices.Equal(wasIndexed, e.indexed) {
		e.SetKeys(e.table.Index.Keys(func(port int) bool { return e.indexed[port] }))
	}
	for _, t := range transitions {
		e.SetUp(t.port, e.up(t.port))
	}
}

func (n *Node) logTransition(t transition) {
	l := n.describe(t.port, t.link)
	log := n.Log.With("neighbour", n.active.table.Ports[t.port].Name, "interface", l.Interface)
	switch {
	case l.State == links.Up:
		log.Info("link up")
	case n.Joined != nil && t.was != links.Up:
		// It was out of use already.
	case l.State == links.NoEcho && t.was != links.Up:
		log.Info("waiting for the neighbour")
	default:
		log.Warn("link down", "state", l.State, "detail", l.Detail)
	}
}
