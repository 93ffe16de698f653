// Package notary signs what a node says of itself, and judges what it is told of others. So records
// and pages are their authors' own, whoever has relayed them.
package notary

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A Purpose comes before all that is signed, so that no signature serves for another kind of message.
type Purpose string

// The purposes.
const (
	ForRecord Purpose = "spinney record\x00"
	ForPage   Purpose = "spinney page\x00"
)

// ErrUnsigned refuses what a host of release 71a799c has written or relayed.
var ErrUnsigned = errors.New("it is not signed")

// An Author is a host's proof of its name and of its ID.
type Author struct {
	_           struct{} `cbor:",toarray"`
	Certificate []byte
	Boot        string // see HostID
}

// Equal takes nil too.
func (a *Author) Equal(other *Author) bool {
	return a == other || a != nil && other != nil && a.Boot == other.Boot && bytes.Equal(a.Certificate, other.Certificate)
}

// HostID derives an ID from a name, so that no host can take another's. Boot is two words that are
// new each time that the host starts. With more, they could hold the start of a longer name.
func HostID(boot, name string) ids.Host {
	if strings.Count(boot, " ") != 1 {
		return 0
	}
	return ids.Host(ids.Hash("%s %s", boot, name))
}

// A Notary is one node's, and is safe for concurrent use. A nil one is a node of release 71a799c,
// which signs nothing and believes everything.
type Notary struct {
	*identity.Trust
	Own *netkey.HostKey

	key     netkey.Key
	private ed25519.PrivateKey
	author  *Author
	refused atomic.Uint64
}

// New makes that of a host with a name.
func New(key netkey.Key, name, boot string) (*Notary, error) {
	own, err := key.As(name)
	if err != nil {
		return nil, err
	}
	author := &Author{Certificate: own.Certificate.Bytes(), Boot: boot}
	return &Notary{Trust: key.Trust(), Own: own, key: key, private: own.Private(), author: author}, nil
}

// Host is the node's ID.
func (n *Notary) Host() ids.Host { return HostID(n.author.Boot, n.Own.Certificate.Name) }

// Certificate is the node's own.
func (n *Notary) Certificate() *identity.Certificate {
	if n == nil {
		return nil
	}
	return n.Own.Certificate
}

// Author goes with the node's signatures.
func (n *Notary) Author() *Author {
	if n == nil {
		return nil
	}
	return n.author
}

// Sign returns the node's signature.
func (n *Notary) Sign(purpose Purpose, data []byte) []byte {
	return ed25519.Sign(n.private, append([]byte(purpose), data...))
}

// CheckNeighbour also judges the expiry, which nobody else does. So a wrong clock costs only its own host's links.
func (n *Notary) CheckNeighbour(c *identity.Certificate, now time.Time) error {
	if err := n.Check(c); err != nil || !c.HasExpired(now) {
		return err
	}
	return fmt.Errorf("the key of %q expired on %s; the clock of %q says %s",
		c.Name, identity.Date(c.Expires), n.Own.Certificate.Name, identity.Date(now))
}

// A Claim is something that a host is said to have written.
type Claim struct {
	Host            ids.Host
	Author          *Author // nil if it is unsigned
	Purpose         Purpose
	Data, Signature []byte
}

// Vet judges a claim that has come from a neighbour, whose certificate is nil if it is of release 71a799c.
// It returns the author's, or nil for a claim that is believed with none.
func (n *Notary) Vet(c Claim, neighbour *identity.Certificate) (author *identity.Certificate, err error) {
	if n == nil {
		return nil, nil
	}
	author, err = n.verify(c)
	switch {
	case errors.Is(err, ErrUnsigned), errors.Is(err, identity.ErrUntrusted):
		if n.TakesWordOf(neighbour) {
			return nil, nil
		}
	case err != nil || neighbour == nil || neighbour.Holder:
	case neighbour.Leaf && author.Name != neighbour.Name:
		err = errors.New("a leaf speaks only for itself")
	case author.Name == neighbour.Name && !author.Equal(neighbour):
		err = errors.New("its author has shown another certificate") // the one that this node has found to be current
	}
	if err != nil {
		return nil, n.Refuse(err)
	}
	return author, nil
}

// TakesWordOf reports whether what a neighbour says needs no signature. That is so only between two
// hosts that have the network's key, beyond which released hosts may remain. Either could sign anything.
func (n *Notary) TakesWordOf(neighbour *identity.Certificate) bool {
	return n == nil || n.Own.Certificate.Holder && (neighbour == nil || neighbour.Holder)
}

func (n *Notary) verify(c Claim) (*identity.Certificate, error) {
	if c.Author == nil {
		return nil, ErrUnsigned
	}
	author, err := identity.ParseCertificate(c.Author.Certificate)
	if err != nil {
		return nil, err
	}
	if err := n.Check(author); err != nil {
		return nil, err
	}
	if id := HostID(c.Author.Boot, author.Name); id == 0 || id != c.Host {
		return nil, fmt.Errorf("%q has signed it, and has another ID", author.Name)
	}
	if !identity.Verify(author.Key, append([]byte(c.Purpose), c.Data...), c.Signature) {
		return nil, fmt.Errorf("%q has not signed it", author.Name)
	}
	return author, nil
}

// Allows reports whether an author, who may be unknown, can announce a prefix.
func (n *Notary) Allows(author *identity.Certificate, prefix netip.Prefix) bool {
	return n == nil || n.key.CheckPrefix(prefix) == nil && (author == nil || author.Allows(prefix))
}

// Refuse counts something that is not believed, and returns the reason.
func (n *Notary) Refuse(why error) error {
	n.refused.Add(1)
	return why
}

// Refused is that count.
func (n *Notary) Refused() uint64 { return n.refused.Load() }
