package announce

import (
	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// dropRevoked removes the pages of keys that no longer count. A name that is invited again keeps its ID
// until it reboots, so they would come back into use, and their versions could hide the new ones.
func (n *Node) dropRevoked() {
	if n.Notary == nil || n.checked && n.revocations == n.Notary.Digest() {
		return
	}
	n.checked = true
	n.revocations = n.Notary.Digest()
	for id, o := range n.origins {
		if id != n.Self {
			n.dropRevokedOf(id, o)
		}
	}
}

func (n *Node) dropRevokedOf(id ids.Host, o *origin) {
	var sound *notary.Author
	for _, p := range o.pages {
		switch {
		case p.proof == nil || p.proof.Author.Equal(sound):
		case n.counts(p.proof.Author):
			sound = p.proof.Author
		default:
			n.forget(id) // and the neighbours send again what a new key has signed
			return
		}
	}
}

func (n *Node) counts(author *notary.Author) bool {
	c, err := identity.ParseCertificate(author.Certificate)
	return err == nil && n.Notary.Check(c) == nil
}
