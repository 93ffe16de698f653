package sim

import (
	"errors"

	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
)

// MadeUpFeature is one that every host has, unless it is Released.
const MadeUpFeature = "made-up"

// asReleased returns what is left of a message that release 71a799c reads or writes: that
// encodes afresh what it has understood. The error names what it would have needed, and lost.
func asReleased(m *mesh.Message) (_ *mesh.Message, err error) {
	left := &mesh.Message{Summary: m.Summary, Missing: m.Missing}
	left.Holding = mesh.Holding{Plans: m.Holding.Plans, Offer: m.Holding.Offer}
	if m.Own != nil {
		err = errors.New("a released host is sent a record as a patch")
	}
	for _, r := range m.Records {
		left.Records = append(left.Records, &mesh.Record{
			Version: r.Version, Name: r.Name, IPv4: r.IPv4, Drained: r.Drained, Links: r.Links, Weight: r.Weight, Leaving: r.Leaving,
		})
	}
	for _, step := range m.Steps {
		if step.Brief != nil || step.Want != nil {
			err = errors.New("a released host is sent a brief")
		}
		if step.Order != nil && step.Order.Plan != nil {
			step.Order = new(*step.Order)
			step.Order.Plan = new(*step.Order.Plan)
			step.Order.Plan.Features = nil
			step.Order.Plan.Patches = nil
			step.Order.Plan.MTU = 0
		}
		left.Steps = append(left.Steps, step)
	}
	return left, err
}

// Upgrade restarts the agent of a released host as one of this release.
func (h *Host) Upgrade() {
	if h.Released && h.IsOn() {
		h.Stop(true)
		h.Released = false
		h.Start()
	}
}
