package announce

import (
	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// take applies an update that follows on from what the node has.
func (n *Node) take(u Update) {
	if !n.admits(u.Origin) {
		n.turnedAway = true
		return
	}
	o := n.origin(u.Origin)
	if u.last() > o.version {
		o.goal = max(o.goal, u.Goal)
	}
	for _, p := range u.Pages {
		if p.Version <= o.version && !o.lacks(p) {
			continue
		}
		if p.Version < o.version && p.Proof != nil {
			n.sendAgainFrom(u.Origin, p.Version)
		}
		n.takePage(u.Origin, p)
		n.scheduleAudit(o)
	}
	if o.voiding {
		n.void(u.Origin, o)
	}
	o.reckon()
}

func (n *Node) takePage(id ids.Host, offered Page) {
	o := n.origins[id]
	var held page
	if p := o.pages[offered.Number]; p != nil {
		held = *p
	}
	next, need := n.merge(id, held, offered)
	if next.version == held.version {
		need = max(need, o.partial[offered.Number])
	}
	if next.version != held.version || next.wholeAt != held.wholeAt || len(next.keys) != len(held.keys) {
		n.setPage(id, offered.Number, &next)
		n.sendAheadAgain(id, next.version)
	}
	if next.isPartial() {
		o.partial[offered.Number] = need
	}
	if offered.Number == floorPage {
		o.voiding = true
		o.sweepAt = 0
	}
}

// merge returns what becomes of a page, and the room that it lacks to be as the neighbour has it.
// A page's additions are taken all or not at all, so that one version dates all of its prefixes.
func (n *Node) merge(id ids.Host, held page, offered Page) (next page, need int) {
	next = page{version: offered.Version, wholeAt: held.wholeAt, keys: held.keys, ranks: held.ranks, floor: offered.Floor}
	switch wholeAt := offered.wholeAt(); {
	case wholeAt == 0 || wholeAt < held.wholeAt:
		// What the neighbour lacks, it may never have had. So that is no withdrawal.
	case wholeAt == held.wholeAt:
		next.keys = common(held.keys, offered.keys)
	case n.makeRoom(id, len(offered.keys)-len(held.keys)):
		next.wholeAt = wholeAt
		next.keys = offered.keys
		next.ranks = offered.ranks
		next.proof = offered.Proof
	default:
		next.keys = common(held.keys, offered.keys)
		need = len(offered.keys) - len(next.keys)
	}
	return next, need
}

// common returns the keys that two ordered lists share.
func common(held, offered []cidr.Key) []cidr.Key {
	_, withdrawn := difference(held, offered)
	if len(withdrawn) == 0 {
		return held
	}
	_, kept := difference(held, withdrawn)
	return kept
}
