package join

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/userspace/internal/control/channel"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// pending is what the loop has decided, and has yet to tell the kernel, the disk and the neighbours.
type pending struct {
	apply, save, seek bool
	punches           []channel.Target
	messages          []message // at most one for each link and request
}

type message struct {
	to   *channel.Channel
	data []byte
}

// commit keeps that order, so that nobody hears of anything that a crash could undo.
func (m *Member) commit() {
	if doubted := m.mesh.Doubted(); !slices.Equal(doubted, m.doubted) {
		m.doubted = doubted
		m.pending.apply = true
	}
	if m.pending.apply {
		m.applyOrLog()
	}
	if m.pending.save {
		m.save()
	}
	if m.pending.seek {
		m.seek()
	}
	for _, target := range m.pending.punches {
		m.endpoint.Punch(target)
	}
	for _, message := range m.pending.messages {
		message.to.Send(message.data)
	}
	m.pending = pending{}
}

func (m *Member) queue(to *channel.Channel, kind byte, body []byte) {
	m.pending.messages = append(m.pending.messages, message{to, append([]byte{kind}, body...)})
}

// rewire must follow a change of the links or the interfaces.
func (m *Member) rewire() {
	m.direct.stale = true
	m.pending.apply = true
	m.pending.save = true
	m.pending.seek = true
}

// desired returns what the kernel should be now.
func (m *Member) desired() node.Desired {
	d := node.Desired{
		Active:     m.tables[0],
		Other:      m.tables[1],
		Links:      make(map[ids.Link]links.Spec, len(m.links)),
		Gates:      make(map[ids.Link]node.Gate, len(m.links)),
		Interfaces: map[string]bool{},
		Expected:   m.expected(),
		Doubted:    m.doubted,
	}
	for id, l := range m.links {
		d.Links[id] = m.specOf(l)
		d.Gates[id] = node.Gate{Plans: [2]uint64{uint64(l.open.Active), uint64(l.open.Other)}, Flaps: l.openFlaps}
		if l.isUDP() {
			m.interfaces.tunnels[l.Interface] = true
		}
	}
	for _, i := range m.interfaces.chosen {
		d.Interfaces[i.Name] = false
	}
	maps.Copy(d.Interfaces, m.interfaces.tunnels)
	for _, name := range m.Uplinks {
		d.Interfaces[name] = true
	}
	return d
}

func (m *Member) apply() error {
	defer m.waitFor("the kernel")()
	m.pending.apply = false
	return m.kernel.Apply(m.desired())
}

// applyOrLog is for what the node takes even if a route or an interface fails it.
func (m *Member) applyOrLog() {
	if err := m.apply(); err != nil {
		m.log.Error("a change is not wholly in force yet", "error", err)
	}
}

func (m *Member) tableOf(p *mesh.Plan) (*node.Table, error) {
	expanded, err := p.Expand(m.pools())
	if err != nil {
		return nil, err
	}
	_, m.overhead = expanded.HeaderSize()
	self := slices.Index(p.Members, p.Member(m.protocol.Self))
	t := node.TableOf(expanded.Plan, self, m.atMost(p.MTU, m.MTU), node.Naming{
		Link:    func(link int) ids.Link { return expanded.Links[link] },
		Gateway: func(node int) (ids.Host, bool) { return p.Members[node].Host, true },
	})
	t.Digest = uint64(p.Digest)
	t.LinkMTU = 0 // each link has its own
	t.Coverage = m.Coverage
	t.Image.Self.Node = m.config.ID // also while it is absent, and has another name in the graph
	t.Image.Self.Joined = true
	// One route serves each pool, so that a new node changes no host's routes.
	t.Host.Routes = []netip.Prefix{m.Key.IPv4, m.Key.IPv6}
	return t, nil
}

// effects is a member as the protocol acts on it.
type effects Member

func (e *effects) Stage(p *mesh.Plan) (err error) {
	m := (*Member)(e)
	m.applyOrLog() // so that only the plan can fail
	if m.tables[1], err = m.tableOf(p); err == nil {
		err = m.apply()
	}
	if err != nil {
		m.tables[1] = nil
	}
	return err
}

func (e *effects) Activate() {
	e.tables = [2]*node.Table{e.tables[1], e.tables[0]}
	(*Member)(e).applyOrLog()
}

func (e *effects) Retire() {
	e.tables[1] = nil
	e.pending.apply = true
}

func (e *effects) Open(id ids.Link, plans mesh.Held) {
	l := e.links[id]
	l.open = plans
	l.openFlaps = l.sighting.Flaps
	e.pending.apply = true
}

func (e *effects) Save(memory mesh.Memory) {
	if memory.Active != e.memory.Active || memory.Other != e.memory.Other {
		e.spreader.follow(memory)
	}
	if memory.Active != e.memory.Active {
		(*Member)(e).followMembers(memory.Active)
	}
	e.memory = memory
	e.pending.save = true
}

func (e *effects) Send(id ids.Link, m *mesh.Message) {
	e.spreader.giveWay()
	(*Member)(e).queue(e.links[id].channel, forMesh, m.Encode())
}

func (e *effects) HangUp(id ids.Link, why string) { (*Member)(e).hangUp(e.links[id], why) }
