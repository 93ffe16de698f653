package agent

import (
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

// An epoch is one plan's table in the kernel.
type epoch struct {
	*loader.Forwarder
	plan  *plan.Plan
	table *plan.Table
	index *plan.Index
	ports []port
	keyed []bool // by port: whether the index in the kernel lists it
}

// A port is a neighbour, and what the kernel was last told of the links to it.
type port struct {
	name    string
	id      wire.NodeID
	members []member
}

type member struct {
	cable  Cable
	link   *link
	state  LinkState
	kernel bpf.Link
}

func (a *Agent) newEpoch(p *plan.Plan) (*epoch, error) {
	if p.Disk != nil {
		return nil, plan.ErrHyperbolic
	}
	node, err := p.Graph.Find(a.Node)
	if err != nil {
		return nil, fmt.Errorf("in the plan of epoch %d, %w", p.Epoch, err)
	}
	if err := a.checkGeocast(p, node); err != nil {
		return nil, err
	}
	e := &epoch{plan: p, table: p.Table(node)}
	for _, n := range e.table.Neighbours {
		name := p.Graph.Nodes[n.Node].Name
		po := port{name: name, id: wire.IDOf(name)}
		for _, l := range n.Links {
			cable, err := a.Wiring(p, l)
			if err != nil {
				return nil, err
			}
			po.members = append(po.members, member{cable: cable})
		}
		e.ports, e.keyed = append(e.ports, po), append(e.keyed, true)
	}
	var directory []loader.Entry
	for _, entry := range p.Directory(node) {
		directory = append(directory, loader.Entry{Prefix: entry.Prefix, Labels: wire.AppendLabels(nil, entry.Labels)})
	}
	var image *bpf.Image
	image, e.index = e.table.Image()
	if e.Forwarder, err = a.kernel.Load(image, directory); err != nil {
		return nil, err
	}
	return e, nil
}

func (po *port) up() (up []bool) {
	for _, m := range po.members {
		up = append(up, m.state == Up)
	}
	return up
}

// A changeFunc is told of a member whose state has changed.
type changeFunc func(po *port, m *member, was LinkState)

// publish tells the kernel what has changed about the links, and calls changed for each.
func (e *epoch) publish(changed changeFunc) {
	var touched []int
	for i := range e.ports {
		if e.refresh(i, changed) {
			touched = append(touched, i)
		}
	}
	if touched == nil {
		return
	}
	// One store for each takes the failed links out of use, before the slower
	// rebuilding of the index. A neighbour comes back only once the index lists it.
	before := slices.Clone(e.keyed)
	for _, i := range touched {
		up := e.ports[i].up()
		if e.keyed[i] = slices.Contains(up, true); before[i] {
			e.SetUp(i, up)
		}
	}
	if !slices.Equal(before, e.keyed) {
		e.SetKeys(e.index.Keys(func(port int) bool { return e.keyed[port] }))
	}
	for _, i := range touched {
		e.SetUp(i, e.ports[i].up())
	}
}

func (e *epoch) refresh(i int, changed changeFunc) (touched bool) {
	po := &e.ports[i]
	for j := range po.members {
		m := &po.members[j]
		state := m.link.state(po.id)
		if state == Up && m.link.inKernel() != m.kernel {
			m.kernel = m.link.inKernel()
			e.SetLink(i, j, m.kernel)
		}
		if was := m.state; state != was {
			m.state, touched = state, true
			changed(po, m, was)
		}
	}
	return touched
}

// publish must be called with a.mu held.
func (a *Agent) publish() {
	// Logging can block, so it waits until the kernel knows.
	var news []func()
	a.active.publish(func(po *port, m *member, was LinkState) {
		l := a.describe(m)
		news = append(news, func() { a.logLink(po.name, l, was) })
	})
	if a.other != nil {
		a.other.publish(func(*port, *member, LinkState) {})
	}
	for _, log := range news {
		a.caster.nudge()
		log()
	}
}

func (a *Agent) logLink(neighbour string, l LinkStatus, was LinkState) {
	log := a.Log.With("neighbour", neighbour, "interface", l.Interface)
	switch {
	case l.State == Up:
		log.Info("link up")
	case l.State == NoEcho && was != Up:
		log.Info("waiting for the neighbour")
	default:
		log.Warn("link down", "state", l.State, "detail", l.Detail)
	}
}
