package identity

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"net/url"
	"time"
)

// A Certificate ties a host's key to a grant. It never changes.
type Certificate struct {
	Grant
	Key ed25519.PublicKey
	statement
}

// Issue makes the certificate of a host's key.
func (s Signer) Issue(g Grant, key ed25519.PublicKey) (*Certificate, error) {
	if err := g.check(); err != nil {
		return nil, err
	}
	chain, err := s.sign(ofHost, content{g.Name, g.Issued, g.Expires, key, g.query()})
	if err != nil {
		return nil, err
	}
	return ParseCertificate(chain)
}

// ParseCertificate reads one. Only a Trust can say whether it is genuine.
func ParseCertificate(chain []byte) (*Certificate, error) {
	if known, found := parsed.get(string(chain)); found {
		return known, nil
	}
	s, said, err := parse(ofHost, chain)
	c := &Certificate{Grant{Name: said.name, Issued: said.issued, Expires: said.expires}, said.subject, s}
	if err == nil {
		err = c.readQuery(said.query)
	}
	if err != nil {
		return nil, fmt.Errorf("the certificate is damaged: %w", err)
	}
	parsed.put(string(chain), c, len(chain))
	return c, nil
}

// ForTLS returns the chain's certificates apart.
func (c *Certificate) ForTLS() (chain [][]byte) {
	for _, l := range c.links {
		chain = append(chain, l.der)
	}
	return chain
}

// Equal reports whether the two are one.
func (c *Certificate) Equal(other *Certificate) bool { return bytes.Equal(c.chain, other.chain) }

// A Revocation kills every invitation of a name that was issued up to its own time.
type Revocation struct {
	Name   string
	Issued time.Time
	statement
}

// Revoke makes one.
func (s Signer) Revoke(name string, now time.Time) (*Revocation, error) {
	if err := CheckName(name); err != nil {
		return nil, err
	}
	chain, err := s.sign(ofRevocation, content{name: name, issued: now, subject: publicOf(s.newest()), query: url.Values{}})
	if err != nil {
		return nil, err
	}
	return ParseRevocation(chain)
}

// ParseRevocation reads one. Only a Trust can say whether it is genuine.
func ParseRevocation(chain []byte) (*Revocation, error) {
	s, said, err := parse(ofRevocation, chain)
	if err != nil {
		return nil, fmt.Errorf("the revocation is damaged: %w", err)
	}
	return &Revocation{said.name, said.issued, s}, nil
}

// kills spares a host that has the network's key, which could sign itself another certificate.
func (r *Revocation) kills(c *Certificate) bool { return !c.Holder && !c.Issued.After(r.Issued) }
