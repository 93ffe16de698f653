package mesh

import (
	"fmt"
	"slices"
)

// member is this node in its active plan.
func (n *Node) member() *Member { return n.memory.Active.Member(n.Self) }

// stage takes up a plan, and offers its links.
func (n *Node) stage(p *Plan) error {
	if p.Epoch == n.memory.Active.Epoch {
		return fmt.Errorf("it has another plan of epoch %d", p.Epoch)
	}
	for _, feature := range p.Features {
		if !slices.Contains(n.Features, feature) {
			return fmt.Errorf("it lacks the feature %s", feature)
		}
	}
	if err := n.checkLeaves(p); err != nil {
		return err
	}
	err := n.host.Stage(p)
	n.noteStaging(p, err)
	if err != nil {
		return err
	}
	n.memory.Other = p
	n.memory.Staged = true
	n.unsaved = true
	for _, l := range n.links {
		_, planned := findLink(p.Member(n.Self).Links, l.id)
		if planned && l.live && l.channel {
			n.makeOffer(l)
		}
	}
	return nil
}

func (n *Node) activate() {
	n.updateLinks() // the plan's links must be open before its first packet
	before := n.memory.Active
	n.host.Activate()
	n.memory.Active = n.memory.Other
	n.memory.Other = before
	n.memory.Staged = false
	n.unsaved = true
	n.changes++
	n.outdatedSince = 0
	n.pleadUntil = 0
	n.logChange(before, n.memory.Active)
}

func (n *Node) retire() {
	if n.atRest() {
		return
	}
	n.host.Retire()
	n.memory.Other = nil
	n.memory.Staged = false
	n.unsaved = true
}

// isCoupled reports whether the node must change plans in step with any neighbour.
func (n *Node) isCoupled() bool {
	return slices.ContainsFunc(n.links, func(l *link) bool { return l.carries() && !l.isLeaf() })
}
