package sim

import (
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// keyring is what a host of a keyed network signs and judges with.
type keyring struct {
	hostKey *netkey.HostKey
	boot    string
	boots   int
	notary  *notary.Notary // of its latest agent; nil if that signs nothing
}

// key is the same in every run, so that a seed decides the signatures too.
func (n *Network) key() netkey.Key {
	pools := n.pools()
	return netkey.Key{IPv4: pools.IPv4, IPv6: pools.IPv6, MTU: keyMTU, Secrets: []netkey.Secret{{1}}}
}

// date is the signer's clock, which never gives one time twice.
func (n *Network) date() time.Time {
	n.dates++
	return time.Unix(n.dates, 0)
}

// Invite gives the host a key of its own, in place of the network's. Its next agent uses that.
func (h *Host) Invite(grant identity.Grant) {
	n := h.network
	grant.Name = h.Name
	grant.Issued = n.date()
	signer, err := n.key().Signer()
	n.violate(err)
	key := &netkey.HostKey{Seed: sha256.Sum256(fmt.Append(nil, grant)), Authorities: n.key().Authorities()}
	key.Certificate, err = signer.Issue(grant, key.Private().Public().(ed25519.PublicKey))
	n.violate(err)
	h.hostKey = key
}

// newID is that of a host that has just been turned on.
func (h *Host) newID() ids.Host {
	n := h.network
	if !n.Keyed {
		return ids.Host(n.random.Uint64() | 1)
	}
	h.boots++
	h.boot = fmt.Sprintf("%d/%d %d", n.Seed, slices.Index(n.Hosts, h), h.boots)
	return notary.HostID(h.boot, h.Name)
}

// openKey gives an agent that starts its notary, with the revocations that the last one stored.
func (h *Host) openKey() {
	n := h.network
	if !n.Keyed || h.Released {
		return
	}
	key := n.key()
	key.Host = h.hostKey
	fresh, err := notary.New(key, h.Name, h.boot)
	n.violate(err)
	for _, r := range h.revocations() {
		_, err := fresh.Add(r)
		n.violate(err)
	}
	h.hostKey = fresh.Own
	h.notary = fresh
}

func (h *Host) isLeaf() bool { return h.notary != nil && h.notary.Certificate().Leaf }

// accepts reports whether the host would finish a handshake with another.
func (h *Host) accepts(other *Host) bool {
	switch {
	case h.notary == nil:
		return true
	case other.notary == nil:
		return h.notary.Certificate().Holder
	default:
		return h.notary.Check(other.notary.Certificate()) == nil && (!h.isLeaf() || !other.isLeaf())
	}
}

func (c *Cable) isAllowed() bool {
	a, b := c.Hosts()
	return a.accepts(b) && b.accepts(a)
}
