package mesh

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// vouchesFor reports whether the node lists its link to a leaf. It does not while anybody could take that
// for a member: a released host, or one that has a record from an earlier invitation.
func (n *Node) vouchesFor(l *link) bool {
	known := n.records[l.peer]
	return n.hasNoReleasedHosts() && !n.view.released && (known == nil || known.leaf)
}

// checkLeaves finds a neighbour that is a leaf, and that a plan would send others' packets through.
func (n *Node) checkLeaves(p *Plan) error {
	for _, a := range p.Member(n.Self).Links {
		if l := n.link(a.Link); l != nil && l.isLeaf() && !p.hasLeaf(l.peer) {
			return fmt.Errorf("it knows %q for a leaf, and the plan does not", l.name)
		}
	}
	return nil
}

// missesLeaf reports whether to hold up a plan that drops a leaf's working link, as one does that was made
// before the leaf's record had spread. That is only for a moment, or a leaf could hold up every change.
func (n *Node) missesLeaf(p *Plan) bool {
	isMissed := func(l *link) bool {
		known := n.records[l.peer]
		wanted := l.isLeaf() && l.channel && l.carries() && known != nil && known.lists(l.id, n.Self)
		return wanted && n.own.lists(l.id, l.peer) && p.Member(l.peer) == nil
	}
	if !slices.ContainsFunc(n.links, isMissed) {
		return false
	}
	n.pleadUntil = cmp.Or(n.pleadUntil, n.now+n.AskEvery/2)
	return n.now < n.pleadUntil
}

func (p *Plan) hasLeaf(host ids.Host) bool {
	m := p.Member(host)
	return m != nil && m.Leaf
}

// voters counts the members that answer waves.
func (p *Plan) voters() (count int) {
	for _, m := range p.Members {
		if !m.Leaf {
			count++
		}
	}
	return count
}

// linksAmongVoters counts each at both of its ends.
func (p *Plan) linksAmongVoters() (count int) {
	for _, m := range p.Members {
		if m.Leaf {
			count -= len(m.Links)
		} else {
			count += len(m.Links)
		}
	}
	return count
}

// keepLeavesOnOneSide drops the links by which a leaf alone would join two parts of a plan. That
// comes about when the host between them leaves.
func keepLeavesOnOneSide(members []*Member) {
	if !slices.ContainsFunc(members, func(m *Member) bool { return m.Leaf && len(m.Links) > 1 }) {
		return
	}
	numbers := numbersOf(members)
	side := sidesOf(members, numbers)
	for _, leaf := range members {
		if !leaf.Leaf || len(leaf.Links) == 0 {
			continue
		}
		home := side[leaf.Links[0].Peer]
		leaf.Links = slices.DeleteFunc(leaf.Links, func(a Adjacency) bool {
			if side[a.Peer] == home {
				return false
			}
			peer := members[numbers[a.Peer]]
			peer.Links = slices.DeleteFunc(peer.Links, func(back Adjacency) bool { return back.Link == a.Link })
			return true
		})
	}
}

// sidesOf numbers, from 1, the parts into which the members fall without the leaves.
func sidesOf(members []*Member, numbers map[ids.Host]int) map[ids.Host]int {
	side := map[ids.Host]int{}
	for number, first := range members {
		for queue := []*Member{first}; len(queue) > 0; queue = queue[1:] {
			if m := queue[0]; !m.Leaf && side[m.Host] == 0 {
				side[m.Host] = number + 1
				for _, a := range m.Links {
					queue = append(queue, members[numbers[a.Peer]])
				}
			}
		}
	}
	return side
}
