package netkey

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/identity"
)

// A HostKey lets one host join, as its certificate allows. It can sign for no other.
type HostKey struct {
	Certificate *identity.Certificate
	Seed        Secret      // of its Ed25519 key
	Authorities []Authority // that it trusts, the oldest first
}

// Private returns the key that the certificate is for.
func (h *HostKey) Private() ed25519.PrivateKey { return ed25519.NewKeyFromSeed(h.Seed[:]) }

func (h *HostKey) public() ed25519.PublicKey { return h.Private().Public().(ed25519.PublicKey) }

// Invite makes the key of one host.
func (k Key) Invite(grant identity.Grant) (Key, error) {
	if err := k.checkGrant(grant); err != nil {
		return Key{}, err
	}
	var seed Secret
	_, _ = rand.Read(seed[:]) // it never fails
	host, err := k.certify(grant, seed)
	k.Host = host
	k.Secrets = nil
	return k, err
}

func (k Key) certify(grant identity.Grant, seed Secret) (*HostKey, error) {
	signer, err := k.Signer()
	if err != nil {
		return nil, err
	}
	h := &HostKey{Seed: seed, Authorities: k.Authorities()}
	h.Certificate, err = signer.Issue(grant, h.public())
	return h, err
}

// As returns what a host of some name joins with. One that has the network's key signs its own certificate.
func (k Key) As(name string) (*HostKey, error) {
	if k.Host == nil {
		seed := k.derive(k.Secrets[len(k.Secrets)-1], "host "+name)
		return k.certify(identity.Grant{Name: name, Holder: true, Issued: time.Unix(0, 0)}, Secret(seed))
	}
	if own := k.Host.Certificate.Name; own != name {
		return nil, fmt.Errorf("the key is that of %q, so this host cannot be %q; leave --node out, or invite that name", own, name)
	}
	return k.Host, nil
}

func (k Key) checkGrant(grant identity.Grant) error {
	if grant.Holder {
		return errors.New("an invitation cannot stand for the network's key, since nothing could revoke it")
	}
	for _, prefix := range grant.Prefixes {
		if err := k.CheckPrefix(prefix); err != nil {
			return err
		}
	}
	if !grant.IPv4.IsValid() {
		return nil
	}
	if !k.IPv4.Contains(grant.IPv4) {
		return fmt.Errorf("%s is not in %s, from which the network's nodes get their addresses", grant.IPv4, k.IPv4)
	}
	low := uint32(1)<<min(8, 32-k.IPv4.Bits()) - 1
	if last := binary.BigEndian.Uint32(grant.IPv4.AsSlice()) & low; last == 0 || last == low {
		return fmt.Errorf("%s looks like the address of a network or a broadcast, so no node gets it", grant.IPv4)
	}
	return nil
}

// CheckPrefix says why no node may announce a prefix, if none may.
func (k Key) CheckPrefix(prefix netip.Prefix) error {
	for _, pool := range [...]netip.Prefix{k.IPv4, k.IPv6} {
		if cidr.Covers(pool, prefix) {
			return fmt.Errorf("the prefix %s lies in %s, from which the network's nodes get their addresses", prefix, pool)
		}
	}
	return cidr.Check(prefix)
}

// checkHost finds the parts of a file that do not belong together.
func (k Key) checkHost() error {
	if count := len(k.Host.Authorities); count == 0 || count > MaxSecrets {
		return fmt.Errorf("a key has from 1 to %d authorities, not %d", MaxSecrets, count)
	}
	switch err := k.Trust().Check(k.Host.Certificate); {
	case errors.Is(err, identity.ErrOtherNetwork):
		return errors.New("the certificate is another network's, or the lines network, ipv4, ipv6 or mtu have been changed")
	case err != nil:
		return errors.New("the certificate is not signed by any of the key's authorities, so one of them is damaged")
	case !k.Host.Certificate.Key.Equal(k.Host.public()):
		return errors.New("the private key is not the certificate's, so one of them is damaged")
	}
	return nil
}
