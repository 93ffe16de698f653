package join

import (
	"slices"

	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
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
	Features    []string
	Warnings    []string
	Key         KeyStatus
}

// Status describes the network. If the loop is stuck it says so, and repeats what it last knew.
func (m *Member) Status() (s Status) {
	err := m.doSoon(func() { m.lastStatus.Store(new(m.status())) })
	s = *m.lastStatus.Load()
	if err != nil {
		s.Settled = false
		s.Troubles = []string{err.Error()}
	}
	s.Refused = map[string]uint64{"forged": m.notary.Refused()}
	for reason, count := range m.endpoint.Refused() {
		s.Refused[string(reason)] = count
	}
	return s
}

func (m *Member) status() Status {
	known := m.mesh.Status()
	s := Status{
		Coordinator: known.Coordinator,
		Nodes:       len(known.Active.Present().Members),
		Settled:     known.Settled && !m.pending.apply && m.spreader.isQuiet() && !m.kernel.RoutesAreBusy(),
		Changes:     known.Changes,
		Features:    append([]string{}, known.Active.Features...),
		Troubles:    append([]string{}, known.Troubles...),
		Warnings:    append(append([]string{}, m.exposedLinks()...), m.outsiders(true)...),
		Key:         m.keyStatus(),
	}
	s.Troubles = append(s.Troubles, slices.Concat(
		m.keyTroubles(), m.outsiders(false), m.rejections(), m.unsealable(),
		m.missing(), m.unanswered(), m.directTroubles(), m.unusedCosts(), m.unserved(), m.spreader.refusals())...)
	s.Troubles = append(s.Troubles, m.diskTroubles()...)
	return s
}

// mostListed is the most prefixes of one node that Network lists.
const mostListed = 256

// Network returns the active plan, with the prefixes of those nodes that have few.
func (m *Member) Network() (*plan.Plan, error) {
	var (
		active  *mesh.Plan
		linkMTU int
	)
	err := m.do(func() {
		active = m.memory.Active.Present()
		linkMTU = m.atMost(active.MTU) + m.overhead
	})
	if err != nil {
		return nil, err
	}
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
