package join

import (
	"slices"

	"github.com/spinney-net/spinney/userspace/plan"
)

// A Status is agent.NetworkStatus.
type Status struct {
	Coordinator string
	Nodes       int
	Settled     bool
	Changes     uint64
	Troubles    []string
	Refused     map[string]uint64
}

// Status describes the network.
func (m *Member) Status() Status {
	spread := m.spreader.isQuiet() && !m.Node.RoutesAreBusy()
	refusals := slices.Concat(m.unserved(), m.refusals())
	m.spreader.mu.Lock()
	withdrawn := m.spreader.own.withdrawn()
	m.spreader.mu.Unlock()
	m.mu.Lock()
	defer m.mu.Unlock()
	known := m.mesh.Status()
	s := Status{
		Coordinator: known.Coordinator,
		Nodes:       len(known.Active.Present().Members),
		Settled:     known.Settled && spread && !m.linksChanged.Load(),
		Changes:     known.Changes,
		Troubles: append([]string{},
			slices.Concat(known.Troubles, m.missing(), m.unanswered(), m.unusedCosts(), withdrawn, refusals)...),
		Refused: map[string]uint64{},
	}
	if m.store.failure != nil {
		s.Troubles = append(s.Troubles, "the state cannot be stored: "+m.store.failure.Error())
	}
	for reason, count := range m.endpoint.Refused() {
		s.Refused[string(reason)] = count
	}
	return s
}

// mostListed is the most prefixes of one node that Network lists.
const mostListed = 256

// Network returns the active plan, with the prefixes of those nodes that have few.
func (m *Member) Network() (*plan.Plan, error) {
	m.mu.Lock()
	active := m.memory.Active.Present()
	linkMTU := m.Key.MTU + m.overhead
	m.mu.Unlock()
	expanded, err := active.Expand(m.pools())
	if err != nil {
		return nil, err
	}
	expanded.Graph.MTU = linkMTU
	m.spreader.mu.Lock()
	defer m.spreader.mu.Unlock()
	for n, member := range active.Members {
		node := &expanded.Graph.Nodes[n]
		for _, key := range m.spreader.protocol.Few(member.Host, mostListed) {
			node.Prefixes = append(node.Prefixes, key.Prefix())
		}
	}
	return expanded.Plan, nil
}
