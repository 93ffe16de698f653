package mesh

import (
	"errors"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A leaf has no say. It takes no part in waves or elections, and relays nothing. This is its
// neighbours' side: they take its own record, hand it the plans that it is in, and wait a moment for it
// to follow. follow.go is the leaf's, and leafplans.go has what plans say of leaves.

var errLeafRelays = errors.New("a leaf speaks only for itself")

// tending is what a node does for the leaf at the far end of a link.
type tending struct {
	record *Record // that waits for its turn
	fetch  Digest  // likewise

	records, fetches turns // apart, since a wave waits only briefly for a fetch
}

func (l *link) isLeaf() bool { return l.certificate != nil && l.certificate.Leaf }

// isLoose reports whether the two ends need not change plans in step, since one is a leaf.
func (n *Node) isLoose(l *link) bool { return l.isLeaf() || n.isLeaf() }

// confineToLeaf takes out of a record all that would bear on others.
func (r *Record) confineToLeaf(pools Pools) {
	r.IPv4 = pools.IPv4For(r.Name) // or it could take that of a host which is off
	r.Drained = false
	r.Weight = 0
	r.MTU = 0
	r.Complaints = nil
	r.peers = nil
	r.Links = slices.Clone(r.Links)
	for i, a := range r.Links {
		r.Links[i] = Adjacency{Link: a.Link, Peer: a.Peer}
	}
}

func (n *Node) isLeafHost(host ids.Host) bool {
	known := n.records[host]
	return known != nil && known.leaf
}

func (n *Node) hearLeaf(l *link, m *Message) {
	if err := n.hearRecords(l, m); err != nil {
		n.Garble(n.now, l.id, err)
		return
	}
	n.hearHolding(l, m.Holding)
	for _, step := range m.Steps {
		if step.Fetch != 0 {
			l.tending.fetch = step.Fetch
		}
	}
}

// holdRecord keeps the latest that is the leaf's own.
func (n *Node) holdRecord(l *link, r *Record) {
	if r.host() == l.peer {
		l.tending.record = r
	} else {
		l.refusal = refusal{r.host(), r.Name, n.Notary.Refuse(errLeafRelays), n.now}
	}
}

// tend serves a leaf at a bounded rate, so that it cannot keep the network planning.
func (n *Node) tend(l *link) {
	t := &l.tending
	if t.record != nil && t.records.take(n.now) {
		n.hearRecord(l, t.record)
		t.record = nil
	}
	if t.fetch != 0 && t.fetches.take(n.now) {
		n.handOut(l, t.fetch)
		t.fetch = 0
	}
}

type turns struct{ paidUntil time.Duration }

func (t *turns) next() time.Duration { return t.paidUntil - leafBurst*leafPace }

func (t *turns) take(now time.Duration) bool {
	if now < t.next() {
		return false
	}
	t.paidUntil = max(t.paidUntil, now) + leafPace
	return true
}

func (n *Node) handOut(l *link, wanted Digest) {
	p := n.heldPlan(wanted)
	if p != nil && p.Member(l.peer) != nil && l.channel {
		change := p.changeFor(form{base: n.heldPlan(l.theirs.Plans.Active), patches: true})
		l.steps = append(l.steps, Step{Plan: change})
	}
}

func (n *Node) heldPlan(d Digest) *Plan {
	for _, p := range []*Plan{n.memory.Active, n.memory.Other} {
		if p != nil && p.Digest == d {
			return p
		}
	}
	return nil
}

// heldFor names only the plans that a leaf is in.
func (n *Node) heldFor(l *link) Held {
	digestIfIn := func(p *Plan) Digest {
		if p == nil || p.Member(l.peer) == nil {
			return 0
		}
		return p.Digest
	}
	return Held{Active: digestIfIn(n.memory.Active), Other: digestIfIn(n.memory.Other)}
}

// awaitsLeaves reports whether the node holds its answer back for a leaf whose packets it carries.
func (n *Node) awaitsLeaves() bool {
	return n.now < n.wave.leavesUntil && slices.ContainsFunc(n.links, func(l *link) bool {
		if !l.isLeaf() || !l.channel || !l.carries() {
			return false
		}
		held := n.heldFor(l)
		if n.isStaging() {
			return held.Other != 0 && !l.theirs.Plans.Has(held.Other)
		}
		return held.Active != 0 && l.theirs.Plans.Active != held.Active
	})
}
