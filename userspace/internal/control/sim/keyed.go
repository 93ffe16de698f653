package sim

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/spinney-net/spinney/internal/identity"
)

// KeyedEvery says which schedules have keys: those whose seed it divides. Signatures take time.
const KeyedEvery = 14

// handOutKeys makes some hosts members by invitation, and some leaves. Only hosts that have the
// network's key can be members beside released ones.
func (n *Network) handOutKeys(r *rand.Rand) {
	mixed := slices.ContainsFunc(n.Hosts, isReleased)
	invited := pick(r, 0, 0.5, 1)
	leaves := pick(r, 0, 0.2, 0.4)
	for _, h := range n.Hosts {
		var grant identity.Grant
		grant.Leaf = r.Float64() < leaves
		if r.IntN(4) == 0 {
			grant.IPv4 = netip.AddrFrom4([4]byte{10, 200, 0, byte(1 + r.IntN(8))}) // so few that pins clash
		}
		first := n.Hosts[slices.IndexFunc(n.Hosts, func(other *Host) bool { return other.Name == h.Name })]
		switch {
		case slices.ContainsFunc(n.Hosts, func(other *Host) bool { return other.Name == h.Name && other.Released }):
		case first != h:
			h.hostKey = first.hostKey
		case grant.Leaf, !mixed && r.Float64() < invited:
			h.Invite(grant)
		}
		h.MTU = pick(r, 0, 0, 0, 0, 0, 0, 1280, 1350)
	}
	if r.IntN(4) == 0 {
		pick(r, n.Cables...).mtu = 1300
	}
}

func (n *Network) keyFault(r *rand.Rand) {
	h := pick(r, n.Hosts...)
	switch r.IntN(3) {
	case 0:
		pick(r, n.Hosts...).Revoke(h.Name)
		if r.IntN(4) > 0 {
			n.endFault(n.upTo(3*time.Second), h.Reinvite)
		}
	case 1:
		h.Reinvite()
	default:
		h.Wish(pick(r, 0, 0, 1280, 1350))
	}
}
