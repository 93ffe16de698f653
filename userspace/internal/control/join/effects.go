package join

import (
	"net/netip"

	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
	"github.com/spinney-net/spinney/userspace/internal/ids"
	"github.com/spinney-net/spinney/userspace/wire"
)

// effects is a member as the protocol acts on it.
type effects Member

func (e *effects) Stage(p *mesh.Plan) error {
	t, err := (*Member)(e).tableOf(p)
	if err != nil {
		return err
	}
	return e.Node.Stage(t)
}

// The node takes its new tables even if a route or an interface fails it, and its next
// survey tries those again.
func (e *effects) Activate() { e.report(e.Node.Activate()) }
func (e *effects) Retire()   { e.report(e.Node.Retire()) }

func (e *effects) report(err error) {
	if err != nil {
		e.log.Error("a new plan is not wholly in force yet", "error", err)
	}
}

func (e *effects) Open(id ids.Link, plans mesh.Held) {
	l := e.links[id]
	e.Node.SetGate(l.ID, gateOf(plans, l.sighting.Flaps))
}

func gateOf(plans mesh.Held, flaps uint64) node.Gate {
	return node.Gate{Plans: [2]uint64{uint64(plans.Active), uint64(plans.Other)}, Flaps: flaps}
}

func (e *effects) Save(memory mesh.Memory) {
	if memory.Active != e.memory.Active || memory.Other != e.memory.Other {
		e.spreader.follow(memory)
	}
	e.memory = memory
	(*Member)(e).save()
}

func (e *effects) Send(id ids.Link, m *mesh.Message) {
	e.spreader.giveWay()
	e.links[id].channel.Send(append([]byte{forMesh}, m.Encode()...))
}

func (m *Member) tableOf(p *mesh.Plan) (*node.Table, error) {
	expanded, err := p.Expand(m.pools())
	if err != nil {
		return nil, err
	}
	_, m.overhead = expanded.HeaderSize()
	self := 0
	for p.Members[self].Host != m.self {
		self++
	}
	t := node.TableOf(expanded.Plan, self, m.Key.MTU, func(link int) ids.Link { return expanded.Links[link] })
	t.AddDestinations(expanded.Plan, self, func(node int) (ids.Host, bool) {
		return p.Members[node].Host, true
	})
	t.Digest = uint64(p.Digest)
	t.LinkMTU = 0 // each link has its own
	t.Coverage = m.Coverage
	t.Name = func(wire.NodeID) (string, bool) { return "", false }
	t.Image.Self.Node = m.config.ID // also while it is absent, and has another name in the graph
	t.Image.Self.Joined = true
	// One route serves each pool, so that a new node changes no host's routes.
	t.Host.Routes = []netip.Prefix{m.Key.IPv4, m.Key.IPv6}
	return t, nil
}
