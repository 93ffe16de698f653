package mesh

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A record's signature is its last 64 bytes, and covers all before them. So a receiver checks the
// bytes as they came, with whatever keys it does not know.

func (n *Node) sign(r *Record) {
	if n.Notary == nil {
		return
	}
	r.Author = n.Notary.Author()
	r.Signature = make([]byte, ed25519.SignatureSize)
	data, signature := r.split()
	r.Signature = n.Notary.Sign(notary.ForRecord, data)
	copy(signature, r.Signature)
}

func (r *Record) split() (data, signature []byte) {
	written := r.bytes()
	at := max(0, len(written)-ed25519.SignatureSize)
	return written[:at], written[at:]
}

// SetCertificate says what the far end of a link has shown. It must precede that link's channel.
func (n *Node) SetCertificate(id ids.Link, c *identity.Certificate) {
	if l := n.link(id); l != nil {
		l.certificate = c
	}
}

// vet returns as much of a record as is to be believed, or nil. The sender is not blamed, since it
// may only lack a revocation.
func (n *Node) vet(l *link, r *Record) *Record {
	if n.Notary == nil {
		return r
	}
	claim := notary.Claim{Host: r.host(), Author: r.Author, Purpose: notary.ForRecord}
	claim.Data, claim.Signature = r.split()
	author, err := n.Notary.Vet(claim, l.certificate)
	switch {
	case err != nil:
	case author == nil && (n.invited[r.Name] || r.Whole && r.Author == nil): // a released host leaves no record whole
		err = n.Notary.Refuse(notary.ErrUnsigned)
	case author == nil:
		return r.asAllowed(nil, n.Pools)
	case author.Name != r.Name:
		err = n.Notary.Refuse(fmt.Errorf("%q has signed it", author.Name))
	case author.Leaf && r.Version.isOdd(): // it could let its number lapse, and leave the others in two minds
		err = n.Notary.Refuse(errors.New("its number is absurd"))
	default:
		n.invited[r.Name] = !author.Holder
		return r.asAllowed(author, n.Pools)
	}
	if !errors.Is(err, identity.ErrRevoked) {
		l.refusal = refusal{r.host(), r.Name, err, n.now}
	}
	return nil
}

// asAllowed returns a copy that says only what a certificate lets it. Its bytes stay the author's.
func (r *Record) asAllowed(author *identity.Certificate, pools Pools) *Record {
	allowed := new(*r)
	allowed.written = r.bytes()
	allowed.certificate = author
	allowed.leaf = author != nil && author.Leaf
	if allowed.leaf {
		allowed.confineToLeaf(pools)
	}
	if allowed.isPinned() {
		allowed.IPv4 = author.IPv4
	}
	return allowed
}

func (r *Record) isPinned() bool { return r.certificate != nil && r.certificate.IPv4.IsValid() }

// A refusal is of the latest record that a link has brought, and that was not believed.
type refusal struct {
	host  ids.Host
	name  string
	cause error
	at    time.Duration
}

func (n *Node) refusals() (troubles []string) {
	const lately = time.Minute
	for _, l := range n.links {
		switch r := l.refusal; {
		case r.cause == nil:
		case errors.Is(r.cause, notary.ErrUnsigned) && !n.matches() && n.misses(r.host):
			troubles = append(troubles, fmt.Sprintf(
				"the record of %q comes unsigned, and is refused; it or a host on the way needs an upgrade", r.name))
		case !errors.Is(r.cause, notary.ErrUnsigned) && n.now < r.at+lately:
			troubles = append(troubles, fmt.Sprintf("%q has passed on a record of %q that is refused: %v", l.name, r.name, r.cause))
		}
	}
	return troubles
}

// misses reports whether a link leads to a host whose signed record has not come.
func (n *Node) misses(host ids.Host) bool {
	known := n.records[host]
	leadsThere := func(r *Record) bool { return r.talksTo(host) }
	return (known == nil || known.certificate == nil) && slices.ContainsFunc(n.view.hosts, leadsThere)
}

// DropRevoked forgets the records whose certificates no longer count.
func (n *Node) DropRevoked(now time.Duration) {
	n.now = now
	for host, known := range n.records {
		if host != n.Self && known.certificate != nil && n.Notary.Check(known.certificate) != nil {
			delete(n.records, host)
			n.view.forgot = true // its number may have hidden that of a new invitation
			n.noteChange()
		}
	}
}

// A Roll sorts the hosts that can be reached by what they have shown. Each list is in order.
type Roll struct {
	Invited  []string
	Holders  []string // of the network's key
	Unsigned []string // of those: they are of release 71a799c, or lie behind one
	// Behind have yet to store the revocations that this node has. Nobody waits for a leaf.
	Behind []string
	Stored int // the others
}

// Roll takes time in proportion to the size of the network.
func (n *Node) Roll() (roll Roll) {
	for _, r := range n.view.hosts[:n.view.talking] {
		if r.certificate == nil || r.certificate.Holder {
			roll.Holders = append(roll.Holders, r.Name)
		} else {
			roll.Invited = append(roll.Invited, r.Name)
		}
		switch {
		case r.certificate == nil:
			roll.Unsigned = append(roll.Unsigned, r.Name)
		case r.leaf:
		case r.Revocations != n.Revocations:
			roll.Behind = append(roll.Behind, r.Name)
		default:
			roll.Stored++
		}
	}
	for _, names := range [][]string{roll.Invited, roll.Holders, roll.Unsigned, roll.Behind} {
		slices.Sort(names)
	}
	return roll
}
