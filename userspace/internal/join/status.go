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
	m.mu.Lock()
	defer m.mu.Unlock()
	known := m.mesh.Status()
	s := Status{
		Coordinator: known.Coordinator,
		Nodes:       len(known.Active.Present().Members),
		Settled:     known.Settled && !m.linksChanged.Load(),
		Changes:     known.Changes,
		Troubles:    append([]string{}, slices.Concat(known.Troubles, m.missing(), m.unanswered())...),
		Refused:     map[string]uint64{},
	}
	if m.store.failure != nil {
		s.Troubles = append(s.Troubles, "the state cannot be stored: "+m.store.failure.Error())
	}
	for reason, count := range m.endpoint.Refused() {
		s.Refused[string(reason)] = count
	}
	return s
}

// Network returns the active plan.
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
	return expanded.Plan, nil
}
