package mesh

import "github.com/spinney-net/spinney/userspace/internal/control/direct"

// Offer returns that in the node's record.
func (n *Node) Offer() direct.Offer { return n.offer }

// SetOffer puts one into the node's record.
func (n *Node) SetOffer(offer direct.Offer) { n.offer = offer }

// Views counts the times that the node has worked out who can be reached.
func (n *Node) Views() uint32 { return n.view.number }

// Offers lists the other hosts that can be reached. With all false, it leaves out those that want no direct link.
func (n *Node) Offers(all bool) (members []direct.Member) {
	for _, r := range n.view.hosts[:n.view.talking] {
		if r.host() != n.Self && (all || len(r.Offer.Patterns) > 0) {
			members = append(members, direct.Member{Host: r.host(), Name: r.Name, Leaf: r.leaf, Offer: r.Offer})
		}
	}
	return members
}
