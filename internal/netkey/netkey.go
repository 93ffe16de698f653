// Package netkey reads and writes the key files of a joined network. Whoever has the network's key
// can join under any name, and invite others. A host's key is one such invitation.
package netkey

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"
)

const (
	// The versions of the format. The network's key keeps the first, which every release reads.
	networkVersion = 1
	hostVersion    = 2

	// DefaultMTU fits UDP over IPv6 over PPPoE, with the largest header.
	DefaultMTU = 1320
	// MinMTU is IPv6's.
	MinMTU = 1280
	maxMTU = 9000
	// MaxSecrets is the most that a key may have at one time.
	MaxSecrets  = 4
	maxFileSize = 64 << 10
)

// A Secret proves membership.
type Secret [32]byte

// A Key is the network's, with secrets, or one host's. The rest is the same in all.
type Key struct {
	Network [16]byte     // random
	IPv4    netip.Prefix // the pools of addresses
	IPv6    netip.Prefix
	MTU     int      // of spinney0
	Secrets []Secret // the oldest first; neighbours need one in common
	Host    *HostKey // in place of those
}

// New makes the key of a new network. By default its IPv4 pool is a random /16 in the upper
// half of 10.0.0.0/8, which LANs use least. Its IPv6 pool is a unique local prefix (RFC 4193).
func New(ipv4 netip.Prefix, mtu int) (Key, error) {
	k := Key{IPv4: ipv4, MTU: mtu}
	_, _ = rand.Read(k.Network[:]) // it never fails
	var pools [6]byte
	_, _ = rand.Read(pools[:])
	if !ipv4.IsValid() {
		const clearOfKubernetes = 112 // its pods are often in 10.244.0.0/16
		k.IPv4 = netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 128 + pools[0]%clearOfKubernetes}), 16)
	}
	ula := [16]byte{0xfd}
	copy(ula[1:], pools[1:])
	k.IPv6 = netip.PrefixFrom(netip.AddrFrom16(ula), 64)
	return k.WithNewSecret()
}

// WithNewSecret returns the key with one more secret.
func (k Key) WithNewSecret() (Key, error) {
	if k.Host != nil {
		return k, ErrHostKey
	}
	var secret Secret
	_, _ = rand.Read(secret[:])
	k.Secrets = append(slices.Clone(k.Secrets), secret)
	return k, k.check()
}

// WithoutOldSecrets returns the key with only its newest secret. A host's key then trusts only that one.
func (k Key) WithoutOldSecrets() (Key, error) {
	switch {
	case k.Host != nil && len(k.Host.Authorities) == 1:
		return k, errors.New("the key trusts only one secret")
	case k.Host != nil:
		k.Host = new(*k.Host)
		k.Host.Authorities = k.Host.Authorities[len(k.Host.Authorities)-1:]
	case len(k.Secrets) == 1:
		return k, errors.New("the key has only one secret; add another first, and give that to every host")
	default:
		k.Secrets = k.Secrets[len(k.Secrets)-1:]
	}
	return k, nil
}

// Identity is all of the key but its secrets. Hosts that differ in it are not of one network.
func (k Key) Identity() string { return fmt.Sprintf("%x %s %s %d", k.Network, k.IPv4, k.IPv6, k.MTU) }

// CheckSuccessor says why a running host cannot change to another key, if it cannot.
func (k Key) CheckSuccessor(next Key) error {
	const cure = "only its secrets may change, since the rest tells one network from another"
	switch {
	case next.Network != k.Network:
		return errors.New("the key is another network's; to move this host there, unload it first")
	case next.MTU != k.MTU:
		return fmt.Errorf("the key's MTU has changed from %d to %d, which would cut this host off; to lower the MTU, use `join --mtu`", k.MTU, next.MTU)
	case next.IPv4 != k.IPv4 || next.IPv6 != k.IPv6:
		return fmt.Errorf("the key's pools have changed, which would cut this host off; %s", cure)
	}
	return nil
}

var unusable = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("127.0.0.0/8"),
	netip.MustParsePrefix("169.254.0.0/16"), netip.MustParsePrefix("224.0.0.0/3"),
}

func (k Key) check() error {
	switch {
	case !k.IPv4.Addr().Is4() || k.IPv4.Bits() < 8 || k.IPv4.Bits() > 28:
		return fmt.Errorf("the IPv4 pool must be from a /8 to a /28, not %s", k.IPv4)
	case k.IPv4 != k.IPv4.Masked():
		return fmt.Errorf("%s has bits set past its length; its network is %s", k.IPv4, k.IPv4.Masked())
	case slices.ContainsFunc(unusable, k.IPv4.Overlaps):
		return fmt.Errorf("hosts cannot have addresses in %s", k.IPv4)
	case !k.IPv6.Addr().Is6() || !k.IPv6.Addr().IsGlobalUnicast() || k.IPv6.Bits() != 64 || k.IPv6 != k.IPv6.Masked():
		return fmt.Errorf("the IPv6 pool must be a /64, not %s", k.IPv6)
	case k.MTU < MinMTU || k.MTU > maxMTU:
		return fmt.Errorf("the MTU must be from %d to %d, not %d", MinMTU, maxMTU, k.MTU)
	case k.Host != nil:
		return k.checkHost()
	case len(k.Secrets) == 0 || len(k.Secrets) > MaxSecrets:
		return fmt.Errorf("a key has from 1 to %d secrets, not %d", MaxSecrets, len(k.Secrets))
	}
	return nil
}
