package mesh

import (
	"cmp"
	"math/bits"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// The highest key fills a vacancy, as GFR elects a root. A coordinator yields only to
// that of a larger network, or of an equal one and a higher key. So a node that comes
// and goes never takes over.
type election struct {
	weight      uint8 // above 0 while this node is a coordinator
	vacant      bool
	vacantSince time.Duration
	due         time.Duration
	known       ids.Host // the coordinator that was last logged
}

func outranks(a, b *Record) bool {
	return cmp.Or(cmp.Compare(a.Weight, b.Weight), cmp.Compare(a.host(), b.host())) > 0
}

func weightOf(nodes int) uint8 { return uint8(bits.Len(uint(nodes))) }

func (n *Node) elect() {
	e := &n.election
	v := &n.view
	if v.number == 0 {
		return
	}
	n.logCoordinator()
	if n.isWithdrawn() || n.isLeaf() {
		*e = election{known: e.known}
		n.coordinator = nil
		return
	}
	if n.coordinator != nil {
		n.keepOffice()
		return
	}
	if v.leader != nil && v.leader.host() != n.Self {
		e.vacant = false
		return
	}
	if !e.vacant {
		e.vacant = true
		e.vacantSince = n.now
	}
	e.due = e.vacantSince + vacancyDelay
	if v.talking == 1 {
		e.due = e.vacantSince + vacancyDelayAlone
	}
	if n.now >= e.due && v.highest == n.Self {
		e.vacant = false
		e.weight = 1
		n.coordinator = newCoordinator()
	}
}

func (n *Node) keepOffice() {
	e := &n.election
	e.weight = min(e.weight, weightOf(n.view.talking))
	if rival := n.view.leader; rival != nil && rival.host() != n.Self && outranks(rival, n.own) {
		e.weight = 0
		n.coordinator = nil
	}
}

func (n *Node) logCoordinator() {
	leader := n.view.leader
	if leader != nil && leader.host() != n.election.known {
		n.election.known = leader.host()
		n.Log.Info("new coordinator", "name", leader.Name, "nodes", n.view.talking)
	}
}
