package mesh

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// wanted lists the members that a plan for the view would have, without their trees.
// Where two hosts want one name or address, the one that has it keeps it.
func (n *Node) wanted(talkingOnly bool) []*Member {
	hosts := n.view.hosts
	if talkingOnly {
		hosts = hosts[:n.view.talking]
	}
	if !termsFor(hosts).areRecent() {
		hosts = slices.DeleteFunc(slices.Clone(hosts), func(r *Record) bool { return r.leaf && r.host() != n.Self })
	}
	active := n.memory.Active
	hosts = bySeniority(hosts, active)
	hosts = n.withinLimit(hosts)

	members := make([]*Member, len(hosts))
	present := map[ids.Host]*Record{}
	named := map[string]bool{}
	for i, r := range hosts {
		members[i] = &Member{Host: r.host(), Name: r.Name, IPv4: r.IPv4, Drained: r.Drained, Leaf: r.leaf}
		if was := active.Member(r.host()); was != nil {
			members[i].IPv4 = was.IPv4 // its record may not say so yet
		}
		switch {
		case r.Leaving:
			members[i].Absence = Leaving
		case named[r.Name]:
			members[i].Absence = NameTaken
		default:
			named[r.Name] = true
			present[r.host()] = r
		}
	}
	for _, m := range members {
		if m.Absence == Present {
			m.Links = agreedLinks(present[m.Host], present, talkingOnly)
		}
	}
	keepLeavesOnOneSide(members)
	n.Pools.settle(pin(members, hosts, active))
	slices.SortFunc(members, compareMembers)
	return members
}

// pin gives members their pinned addresses, and returns them with those first. It takes their records,
// in the same order. Of two with one pin, the one that has the address keeps it, and else the lower ID gets it.
func pin(members []*Member, hosts []*Record, active *Plan) []*Member {
	hasIt := func(r *Record) bool {
		was := active.Member(r.host())
		return was != nil && was.Absence == Present && was.IPv4 == r.IPv4
	}
	winners := map[netip.Addr]*Record{}
	for i, r := range hosts {
		if !r.isPinned() || members[i].Absence != Present {
			continue
		}
		if rival := winners[r.IPv4]; rival == nil || hasIt(r) || !hasIt(rival) && r.host() < rival.host() {
			winners[r.IPv4] = r
		}
	}
	var pinned, others []*Member
	for i, m := range members {
		if r := hosts[i]; winners[r.IPv4] == r {
			m.IPv4 = r.IPv4
			pinned = append(pinned, m)
		} else {
			others = append(others, m)
		}
	}
	return append(pinned, others...)
}

// bySeniority puts first the hosts that the active plan has in use.
func bySeniority(hosts []*Record, active *Plan) []*Record {
	var seniors, juniors []*Record
	for _, r := range hosts {
		if m := active.Member(r.host()); m != nil && m.Absence == Present {
			seniors = append(seniors, r)
		} else {
			juniors = append(juniors, r)
		}
	}
	slices.SortFunc(juniors, func(a, b *Record) int { return cmp.Compare(a.host(), b.host()) })
	return append(seniors, juniors...)
}

// withinLimit turns away the most junior hosts of a network that is full, but never this one.
// The second hosts of a name go first, or one key could fill the network.
func (n *Node) withinLimit(hosts []*Record) []*Record {
	if len(hosts) <= n.MaxNodes {
		return hosts
	}
	hosts = namesakesLast(hosts)
	if at := slices.IndexFunc(hosts, func(r *Record) bool { return r.host() == n.Self }); at >= n.MaxNodes {
		hosts[n.MaxNodes-1] = hosts[at]
	}
	return hosts[:n.MaxNodes]
}

func namesakesLast(hosts []*Record) []*Record {
	var firsts, seconds []*Record
	named := map[string]bool{}
	for _, r := range hosts {
		if named[r.Name] {
			seconds = append(seconds, r)
		} else {
			firsts = append(firsts, r)
		}
		named[r.Name] = true
	}
	return append(firsts, seconds...)
}

func agreedLinks(r *Record, present map[ids.Host]*Record, talkingOnly bool) (links []Adjacency) {
	for _, a := range r.Links {
		peer := present[a.Peer]
		if peer == nil || peer.leaf && r.leaf {
			continue
		}
		back, listed := findLink(peer.Links, a.Link)
		if listed && back.Peer == r.host() && (!talkingOnly || !a.Silent && !back.Silent) {
			links = append(links, Adjacency{Link: a.Link, Peer: a.Peer, Cost: a.Cost.agreed(back.Cost)})
		}
	}
	return links
}

// A difference says how a network has moved on from its plan.
type difference int

const (
	none   difference = iota
	losses            // it only lacks nodes or links, which the kernels already get round
	gains             // it has something that no packet can use yet, or other costs
)

// compare takes two lists in the order of a plan.
func compare(planned, wanted []*Member) difference {
	result := none
	if len(planned) != len(wanted) {
		result = losses
	}
	for _, w := range wanted {
		at, found := slices.BinarySearchFunc(planned, w, compareMembers)
		if !found {
			return gains
		}
		result = max(result, compareMember(planned[at], w))
	}
	return result
}

func compareMember(planned, wanted *Member) difference {
	if planned.Absence != wanted.Absence || planned.IPv4 != wanted.IPv4 || planned.Drained != wanted.Drained ||
		planned.Leaf != wanted.Leaf {
		return gains
	}
	for _, a := range wanted.Links {
		if was, found := findLink(planned.Links, a.Link); !found || was.Cost != a.Cost {
			return gains
		}
	}
	if len(planned.Links) != len(wanted.Links) {
		return losses
	}
	return none
}
