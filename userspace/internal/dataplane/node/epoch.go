package node

import (
	"slices"
	"time"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/directory"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/ids"
	"github.com/spinney-net/spinney/userspace/wire"
)

// An epoch is one table in the kernel.
type epoch struct {
	*loader.Forwarder
	table    *Table
	prefixes *prefixes
	view     *directory.View
	told     [][]told       // by port, and then by link
	withheld []loader.Entry // its hosts, while it shares the active epoch's forwarder
	// checkedFrom is when a neighbour's echoes begin to count against this plan. It may be
	// staged there a little later than here.
	checkedFrom time.Duration
	indexed     []bool // by port: whether the index in the kernel lists it
}

// told is what the kernel last heard of a link.
type told struct {
	state      links.State
	lastResort bool
	ahead      bool // the neighbour sends by a plan that this node lacks
	way        bpf.Link
}

func newEpoch(t *Table, forwarder *loader.Forwarder, p *prefixes) *epoch {
	e := &epoch{Forwarder: forwarder, table: t, prefixes: p, checkedFrom: links.Now() + stagingGrace}
	e.table.Image = nil // the kernel has these now
	e.table.Hosts = nil
	e.table.Prefixes = nil
	e.view = &directory.View{Gateways: t.Gateways, Write: forwarder.SetChoice}
	p.Attach(e.view)
	for _, port := range t.Ports {
		e.told = append(e.told, make([]told, len(port.Links)))
		e.indexed = append(e.indexed, true)
	}
	return e
}

// up says which links of a port carry its traffic.
func (e *epoch) up(port int) (up []bool) {
	for _, link := range e.told[port] {
		up = append(up, link.state == links.Up)
	}
	return e.table.Ports[port].Costs.InUse(up)
}

// A transition is a change in the state of one link of a port.
type transition struct {
	port, link int
	was        told
}

// publish tells the kernel what has changed about the links. It must be called with n.mu held.
func (n *Node) publish() {
	defer n.tellSightings()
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
			was := e.told[port][link]
			now := n.refresh(e, port, link)
			if now.state != was.state || now.lastResort != was.lastResort || now.ahead != was.ahead {
				transitions = append(transitions, transition{port, link, was})
			}
		}
	}
	if transitions != nil {
		e.setStates(transitions)
	}
	return transitions
}

// refresh notes the state of a link, and gives the kernel the way out by one that it may use.
func (n *Node) refresh(e *epoch, port, link int) told {
	neighbour := &e.table.Ports[port]
	id := neighbour.Links[link]
	known := &e.told[port][link]
	known.state, known.lastResort = n.stateOf(e, id, neighbour.ID)
	known.ahead = known.state == links.Up && n.isBehind(n.links[id])
	if (known.state == links.Up || known.lastResort) && n.links[id].InKernel() != known.way {
		known.way = n.links[id].InKernel()
		e.SetLink(port, link, known.way)
	}
	return *known
}

// stateOf is the state of a link for the packets of one epoch.
func (n *Node) stateOf(e *epoch, id ids.Link, neighbour wire.NodeID) (state links.State, lastResort bool) {
	l := n.links[id]
	if l == nil {
		return links.Missing, false
	}
	state, lastResort = l.State(neighbour)
	holds, asOf := l.Holds()
	gate, gated := n.desired.Gates[id]
	switch {
	case state != links.Up && !lastResort:
	case gated && !gate.admits(e.table.Digest, l):
		return links.Unplanned, false
	case !gated && holds[0] != 0 && asOf >= e.checkedFrom && !slices.Contains(holds[:], e.table.Digest):
		return links.WrongPlan, false
	}
	return state, lastResort
}

// isBehind reports whether the neighbour sends by a plan that this node does not hold.
func (n *Node) isBehind(l *links.Link) bool {
	holds, asOf := l.Holds()
	if l.IsFound() || holds[0] == 0 || asOf < n.active.checkedFrom {
		return false
	}
	return holds[0] != n.active.table.Digest && (n.other == nil || holds[0] != n.other.table.Digest)
}

// setStates takes failed links out of use at once, before the slower
// rebuilding of the index. A neighbour comes back only once the index lists it.
func (e *epoch) setStates(transitions []transition) {
	wasIndexed := slices.Clone(e.indexed)
	for _, t := range transitions {
		e.SetLastResort(t.port, slices.IndexFunc(e.told[t.port], func(link told) bool { return link.lastResort }))
		up := e.up(t.port)
		e.indexed[t.port] = slices.Contains(up, true)
		if wasIndexed[t.port] {
			e.SetUp(t.port, up)
		}
	}
	if !slices.Equal(wasIndexed, e.indexed) {
		isIndexed := func(port int) bool { return e.indexed[port] }
		e.SetKeys(e.table.Index.Keys(isIndexed))
		e.SetNearest(e.table.Index.Nearest(isIndexed))
	}
	for _, t := range transitions {
		e.SetUp(t.port, e.up(t.port))
	}
}

func (n *Node) logTransition(t transition) {
	l := n.describe(t.port, t.link)
	log := n.Log.With("neighbour", n.active.table.Ports[t.port].Name, "interface", l.Interface)
	wasUsed := t.was.state == links.Up || t.was.lastResort
	switch {
	case l.State == links.Up && l.Detail != "":
		log.Warn("link up, but this node lacks the neighbour's plan", "detail", l.Detail)
	case l.State == links.Up:
		log.Info("link up")
	case l.LastResort:
		log.Warn("link kept as a last resort", "state", l.State, "detail", l.Detail)
	case n.Replans && !wasUsed:
		// It was out of use already.
	case l.State == links.NoEcho && !wasUsed:
		log.Info("waiting for the neighbour")
	default:
		log.Warn("link down", "state", l.State, "detail", l.Detail)
	}
}
