package announce

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const (
	// MaxOfLeaf is the most prefixes that a leaf announces. So few never give a page mostOnLeafsPage.
	MaxOfLeaf       = pages
	mostOnLeafsPage = 16
)

// A Proof shows that a whole page is its origin's.
type Proof struct {
	Author *notary.Author `cbor:"1,keyasint,omitempty"` // on the way, nil if it is that of the page before
	// Sum is that of the weights of all the origin's pages, as they stood with this one. See gaps.go.
	Since     uint64 `cbor:"2,keyasint"`
	Sum       uint64 `cbor:"3,keyasint"`
	Signature []byte `cbor:"4,keyasint"`
}

// signed needs a page that is packed.
func (p *Page) signed(origin ids.Host) (data []byte) {
	for _, number := range []uint64{uint64(origin), uint64(p.Number), p.Version, p.Floor, p.Proof.Since, p.Proof.Sum} {
		data = binary.BigEndian.AppendUint64(data, number)
	}
	certificate := sha256.Sum256(p.Proof.Author.Certificate) // or a relay could spoil it for some who come after
	return slices.Concat(data, certificate[:], p.Prefixes, p.signedRanks())
}

// sign must come before an own page replaces the one of its number.
func (n *Node) sign(number uint16, p *page) {
	if n.Notary == nil {
		return
	}
	n.sum += p.weight(n.Start) - n.origin(n.Self).pages[number].weight(n.Start)
	p.proof = &Proof{Author: n.Notary.Author(), Since: n.Start, Sum: n.sum}
	travelling := p.travelling(number)
	travelling.pack()
	p.proof.Signature = n.Notary.Sign(notary.ForPage, travelling.signed(n.Self))
}

// SignAfresh issues all own pages again. A released host strips the signatures of those that it relays,
// so that is due once the last one has gone.
func (n *Node) SignAfresh() {
	if own := n.origin(n.Self); len(own.pages) > 0 {
		n.reissueFrom(own.version + 1)
	}
}

// believed returns the pages of an update that are news and are genuine. A refusal goes for the rest
// of that author's too, and a few end the update, since each may have taken time.
func (n *Node) believed(l *link, u Update) (believed []Page) {
	const mostRefusals = 4
	if n.Notary == nil {
		return u.Pages
	}
	var refused []*notary.Author
	for _, p := range u.Pages {
		unproven := p.Partial && !n.Notary.TakesWordOf(l.Certificate)
		if unproven || !n.isNews(u.Origin, p) || slices.Contains(refused, p.author()) || len(refused) == mostRefusals {
			continue
		}
		if err := n.vet(l, u.Origin, &p); err != nil {
			refused = append(refused, p.author())
			l.refusal = err
			l.refusedAt = n.now
		} else {
			believed = append(believed, p)
		}
	}
	return believed
}

func (p *Page) author() *notary.Author {
	if p.Proof == nil {
		return nil
	}
	return p.Proof.Author
}

func (n *Node) isNews(origin ids.Host, p Page) bool {
	o := n.origins[origin]
	if o == nil || p.Version > o.version {
		return true
	}
	return origin != n.Self && o.lacks(p)
}

func (n *Node) vet(l *link, origin ids.Host, p *Page) error {
	if l.isLeaf() && origin != l.Host {
		return n.Notary.Refuse(errors.New("a leaf speaks only for itself"))
	}
	claim := notary.Claim{Host: origin, Purpose: notary.ForPage}
	if p.Proof != nil && !p.Partial {
		claim.Author = p.Proof.Author
		claim.Data = p.signed(origin)
		claim.Signature = p.Proof.Signature
	}
	author, err := n.Notary.Vet(claim, l.Certificate)
	switch {
	case err != nil:
		return err
	case author == nil:
		p.Proof = nil
	case author.Leaf && len(p.keys) > mostOnLeafsPage:
		return n.Notary.Refuse(fmt.Errorf("%q announces more prefixes than a leaf may", author.Name))
	}
	for _, key := range p.keys {
		if !n.Notary.Allows(author, key.Prefix()) {
			return n.Notary.Refuse(errNotAllowed(key))
		}
	}
	return nil
}

func errNotAllowed(key cidr.Key) error { return fmt.Errorf("their origin may not announce %s", key) }

// Refusal says why pages that came on a link have lately been refused, if any have.
func (n *Node) Refusal(id ids.Link) error {
	const lately = time.Minute
	l := n.links[id]
	if l == nil || n.now > l.refusedAt+lately || errors.Is(l.refusal, identity.ErrRevoked) {
		return nil
	}
	return l.refusal
}

// withoutRepeatedAuthors changes a list of pages for the way.
func withoutRepeatedAuthors(list []Page) []Page {
	var last *notary.Author
	for i, p := range list {
		switch {
		case p.Proof == nil:
		case p.Proof.Author.Equal(last):
			list[i].Proof = new(*p.Proof)
			list[i].Proof.Author = nil
		default:
			last = p.Proof.Author
		}
	}
	return list
}

// restoreAuthors undoes that.
func restoreAuthors(list []Page) {
	var last *notary.Author
	for i, p := range list {
		switch {
		case p.Proof == nil:
		case p.Proof.Author != nil:
			last = p.Proof.Author
		case last != nil:
			p.Proof.Author = last
		default:
			list[i].Proof = nil
		}
	}
}
