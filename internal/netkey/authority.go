package netkey

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/hex"
	"errors"

	"github.com/spinney-net/spinney/internal/identity"
)

// An Authority is what every host knows of one secret. None of it can sign.
type Authority struct {
	Name   [8]byte // tells the secrets apart, and gives nothing away
	Public [ed25519.PublicKeySize]byte
	Hello  [32]byte // the key of hellos, which admit nobody
}

func (k Key) derive(secret Secret, purpose string) []byte {
	derived, _ := hkdf.Key(sha256.New, secret[:], []byte(k.Identity()), "spinney/1 "+purpose, 32) // the size is a valid one
	return derived
}

func (k Key) privateOf(secret Secret) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(k.derive(secret, "identity"))
}

// Authorities lists those that the key trusts, the oldest first.
func (k Key) Authorities() (authorities []Authority) {
	if k.Host != nil {
		return k.Host.Authorities
	}
	for _, secret := range k.Secrets {
		authorities = append(authorities, Authority{
			Name:   [8]byte(k.derive(secret, "name")),
			Public: [32]byte(k.privateOf(secret).Public().(ed25519.PublicKey)),
			Hello:  [32]byte(k.derive(secret, "hello")),
		})
	}
	return authorities
}

// fingerprint names the network in certificates. So a host's key is void if its pools or MTU are edited.
func (k Key) fingerprint() string {
	sum := sha256.Sum256([]byte(k.Identity()))
	return hex.EncodeToString(sum[:8])
}

// Trust returns a new one, in the key's authorities.
func (k Key) Trust() *identity.Trust {
	var public []ed25519.PublicKey
	for _, authority := range k.Authorities() {
		public = append(public, authority.Public[:])
	}
	return identity.NewTrust(k.fingerprint(), public)
}

// ErrHostKey is the answer to what only the network's key can do.
var ErrHostKey = errors.New("this is one host's key, and only the network's key, which `spinney key` made, can do that")

// Signer returns the private side of the authorities.
func (k Key) Signer() (identity.Signer, error) {
	signer := identity.Signer{Network: k.fingerprint()}
	if k.Host != nil {
		return signer, ErrHostKey
	}
	for _, secret := range k.Secrets {
		signer.Authorities = append(signer.Authorities, k.privateOf(secret))
	}
	return signer, nil
}
