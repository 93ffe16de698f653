package sim

import (
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
)

// checkLeaf takes the plans that a host is in. A leaf must follow the largest, or be alone.
func (h *Host) checkLeaf(homes []*mesh.Plan) error {
	if !h.IsOn() || !h.isLeaf() || h.lies {
		return nil
	}
	size := 1
	for _, p := range homes {
		size = max(size, len(p.Members))
	}
	follows := func(p *mesh.Plan) bool { return p.Digest == h.active.Digest }
	switch {
	case h.other != nil || len(h.active.Members) != size || len(homes) > 0 && !slices.ContainsFunc(homes, follows):
		return fmt.Errorf("the leaf %s holds %v of %d members, and not a plan of %d", h, h.held(), len(h.active.Members), size)
	case !h.isAwake() || !h.Status().Settled:
		return fmt.Errorf("the leaf %s does not say that it has settled", h)
	}
	return nil
}

// isSpare reports whether a plan leaves out a leaf's link, as it may if an absent member parts it in two.
func (e *end) isSpare(plan *mesh.Plan) bool {
	isPlanned := slices.ContainsFunc(plan.Member(e.host.id).Links, func(a mesh.Adjacency) bool { return a.Link == e.link })
	mayBeParted := slices.ContainsFunc(plan.Members, func(m *mesh.Member) bool { return m.Absence != mesh.Present })
	return !isPlanned && mayBeParted && (e.host.isLeaf() || e.far.host.isLeaf())
}

// checkGrants finds a leaf that is not planned as one, or a pinned address that another has.
func checkGrants(plan *mesh.Plan, hosts []*Host) error {
	for _, h := range hosts {
		member := plan.Member(h.id)
		if member.Leaf != h.isLeaf() {
			return fmt.Errorf("the plan is wrong about whether %s is a leaf", h)
		}
		own := h.notary.Certificate()
		if own == nil || !own.IPv4.IsValid() || member.Absence != mesh.Present {
			continue
		}
		hasIt := func(other *Host) bool {
			theirs := other.notary.Certificate()
			return theirs != nil && theirs.IPv4 == own.IPv4 && plan.Member(other.id).IPv4 == own.IPv4
		}
		if !slices.ContainsFunc(hosts, hasIt) {
			return fmt.Errorf("%s is pinned to %s, and has %s", h, own.IPv4, member.IPv4)
		}
	}
	return nil
}

func (h *Host) noteAway() { h.awayAt = h.network.now }

// isLateLeaf reports whether the host is a leaf that may have missed the short time for which it is waited for.
func (h *Host) isLateLeaf() bool {
	if !h.isLeaf() {
		return false
	}
	isMute := func(e *end) bool { return e.live && (e.cable.isMute() || !e.far.host.isAwake() || !e.answered()) }
	lately := h.network.now - aftermath
	wasAway := h.awayAt != 0 && h.awayAt > lately-mesh.DefaultAskEvery // it waits that long to stage again
	return !h.isAwake() || h.refuses || h.lies || wasAway || h.troubledAt > lately || slices.ContainsFunc(h.ends, isMute)
}

// excuseTornLeaves precedes each check. A leaf whose neighbours are not of one network can follow only some,
// and one is kept out of a network that has a released host.
func (n *Network) excuseTornLeaves() {
	for _, h := range n.Hosts {
		if !h.IsOn() || !h.isLeaf() || !h.isTorn() {
			continue
		}
		for _, e := range h.ends {
			e.cable.excused = true
		}
	}
}

func (h *Host) knowsAReleasedHost() bool {
	planned := h.active.HasReleasedHosts() || h.other != nil && h.other.HasReleasedHosts()
	return planned || slices.ContainsFunc(h.island(map[*Host]bool{}), isReleased)
}

func (h *Host) isTorn() bool {
	var network []*Host
	for _, e := range h.ends {
		switch {
		case !e.live || !e.far.host.IsOn():
		case e.far.host.knowsAReleasedHost():
			return true
		case network == nil:
			network = e.far.host.reachable((*Cable).carriesAny, false)
		case !slices.Contains(network, e.far.host):
			return true
		}
	}
	return false
}
