package identity

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"
)

// MaxRevocations is the most names that a network can have revoked.
const MaxRevocations = 20_000

// Why a statement is not believed.
var (
	ErrOtherNetwork = errors.New("is another network's")
	ErrUntrusted    = errors.New("is signed by a secret that is not trusted")
	ErrRevoked      = errors.New("was revoked")
)

// A Trust is whom one host believes. It is safe for concurrent use.
type Trust struct {
	network     string
	authorities []ed25519.PublicKey

	mu      sync.Mutex
	revoked map[string]*Revocation // the latest of each name
	digest  uint64
}

// NewTrust makes one that knows of no revocation.
func NewTrust(network string, authorities []ed25519.PublicKey) *Trust {
	return &Trust{network: network, authorities: authorities, revoked: map[string]*Revocation{}}
}

func (t *Trust) believes(s *statement) error {
	if s.network != t.network {
		return ErrOtherNetwork
	}
	for _, authority := range slices.Backward(t.authorities) {
		if s.isVouchedBy(authority) {
			return nil
		}
	}
	return ErrUntrusted
}

// Check says why a certificate does not count, if it does not. It leaves the expiry to the host's neighbours.
func (t *Trust) Check(c *Certificate) error {
	if err := t.believes(&c.statement); err != nil {
		return fmt.Errorf("the key of %q %w", c.Name, err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if r := t.revoked[c.Name]; r != nil && r.kills(c) {
		return fmt.Errorf("the key of %q %w on %s", c.Name, ErrRevoked, Date(r.Issued))
	}
	return nil
}

// Date writes a time for an operator.
func Date(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05 UTC") }

// Add takes a revocation, and reports whether it is news.
func (t *Trust) Add(r *Revocation) (news bool, err error) {
	if err := t.believes(&r.statement); err != nil {
		return false, fmt.Errorf("the revocation of %q %w", r.Name, err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	switch known := t.revoked[r.Name]; {
	case known == nil && len(t.revoked) >= MaxRevocations:
		return false, fmt.Errorf("%d names are revoked, which is the limit; replace the network's secret", MaxRevocations)
	case known == nil:
	case r.Issued.After(known.Issued):
		t.digest -= known.digest()
	default:
		return false, nil
	}
	t.revoked[r.Name] = r
	t.digest += r.digest()
	return true, nil
}

func (r *Revocation) digest() uint64 {
	sum := sha256.Sum256(fmt.Appendf(nil, "%d %s", r.Issued.UnixNano(), r.Name))
	return binary.BigEndian.Uint64(sum[:])
}

// Revocations lists them, in order of name.
func (t *Trust) Revocations() (all []*Revocation) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(t.revoked)) {
		all = append(all, t.revoked[name])
	}
	return all
}

// Digest is the same at two hosts that have the same revocations, and 0 with none.
func (t *Trust) Digest() uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.digest
}
