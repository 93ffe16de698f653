package mesh

import (
	"crypto/ed25519"
	"encoding/binary"

	"github.com/spinney-net/spinney/internal/identity"
)

// The higher version of a record wins. These are the cases in which that is not enough, once records are signed.

// supersedes settles between two records of one version. A whole copy beats one that a released host has
// relayed. And if an author has signed two, everybody keeps the same.
func (r *Record) supersedes(other *Record) bool {
	if r.Whole != other.Whole {
		return r.Whole
	}
	return r.mark() > other.mark()
}

// prefersOlder reports whether a record replaces one with a higher number, which its author would never
// hear of and outbid. A leaf passes on none from an earlier run. And an unsigned one of an invited host is
// refused by all who know of the invitation.
func (n *Node) prefersOlder(l *link, known, r *Record) bool {
	switch {
	case n.Notary == nil || r.Author == nil || r.host() == n.Self:
		return false
	case n.isLeaf():
		return l == n.following.guide && r.Version.Instance != known.Version.Instance
	case known.certificate != nil:
		return false
	}
	author, err := identity.ParseCertificate(r.Author.Certificate)
	return err == nil && !author.Holder
}

// mark tells apart the records that an author has signed with one version. It is 0 for an unsigned one.
func (r *Record) mark() uint64 {
	_, signature := r.split()
	if r.Author == nil || len(signature) < ed25519.SignatureSize {
		return 0
	}
	return binary.BigEndian.Uint64(signature)
}

func (n *Node) marksOf(summary []Version) (marks []uint64) {
	if n.Notary == nil {
		return nil
	}
	for _, v := range summary {
		marks = append(marks, n.records[v.Host].mark())
	}
	return marks
}

// hearMarks sends a neighbour the records of which it holds another with the same version.
func (n *Node) hearMarks(l *link, m *Message) {
	for i, mark := range m.Marks[:min(len(m.Marks), len(m.Summary))] {
		v := m.Summary[i]
		if known := n.records[v.Host]; known != nil && known.Version == v && known.mark() > mark {
			l.owe(v.Host)
		}
	}
}

// hearOfSelf takes a record with this node's ID, and goes on from its number, as OSPF does. One that
// an earlier key has signed cannot be checked, but others may hold it. So only an absurd number needs proof.
func (n *Node) hearOfSelf(l *link, r *Record) {
	const plausible = 1 << 32
	if r.Version.Sequence < plausible || n.vet(l, r) != nil {
		n.sequence = max(n.sequence, r.Version.Sequence)
		n.reissue = true
	}
}
