package mesh

import (
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// Terms are what a plan's members agree on, besides their links. Leaves have no part in them.
type Terms struct {
	Features []string // that all of them have, in order
	MTU      int      // the least that any asks for, or 0 for the key's
}

// termsFor takes the hosts that a plan would have, this node first.
func termsFor(hosts []*Record) (t Terms) {
	t.Features = commonFeatures(hosts)
	for _, r := range hosts {
		if t.areRecent() {
			t.MTU = lowerMTU(t.MTU, r.MTU)
		}
	}
	return t
}

// areRecent reports whether no member is of release 71a799c, which has no features. It could not
// read a plan that has leaves or an MTU.
func (t Terms) areRecent() bool { return len(t.Features) > 0 }

// HasReleasedHosts reports whether any member is. The plan of a node that is alone names no features.
func (p *Plan) HasReleasedHosts() bool { return !p.areRecent() && len(p.Members) > 1 }

func (n *Node) hasNoReleasedHosts() bool { return !n.memory.Active.HasReleasedHosts() }

// lowerMTU takes 0 for none.
func lowerMTU(a, b int) int {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}

func checkMTU(mtu int) error {
	if mtu != 0 && mtu < netkey.MinMTU {
		return fmt.Errorf("an MTU of %d is too small", mtu)
	}
	return nil
}

// ownMTU is the most that any plan with this node will have, or 0.
func (n *Node) ownMTU() int {
	if n.isLeaf() || !n.hasNoReleasedHosts() {
		return n.memory.Active.MTU
	}
	return lowerMTU(n.memory.Active.MTU, n.MTU)
}

// MTUOn is the MTU that a link must carry, or 0 for the key's. It counts the far end's word too, since
// the network cannot hear of that before the link is up.
func (n *Node) MTUOn(id ids.Link) int {
	l := n.link(id)
	if l == nil || l.isLeaf() || !n.hasNoReleasedHosts() {
		return n.ownMTU()
	}
	return lowerMTU(n.ownMTU(), l.theirs.MTU)
}

// heldBack lists what waits for the last released host to be upgraded.
func (n *Node) heldBack() (troubles []string) {
	const why = "while a member is of an earlier release; upgrade every host"
	if n.hasNoReleasedHosts() {
		return nil
	}
	if n.MTU != 0 && !n.isLeaf() {
		troubles = append(troubles, "the MTU cannot be lowered "+why)
	}
	if slices.ContainsFunc(n.links, func(l *link) bool { return l.isLeaf() && l.live }) {
		troubles = append(troubles, "leaves are kept out "+why)
	}
	return troubles
}
