package direct

import (
	"errors"
	"net/netip"
	"path"
	"slices"
)

// The limits of an Offer.
const (
	MaxPatterns    = 64
	MaxPatternSize = 100
	MaxAddresses   = 16
)

// An Offer is what a member tells all others, so that links can be made to it.
type Offer struct {
	Patterns  []string  `cbor:"1,keyasint,omitempty"` // of the members that it wants links to
	Addresses []Address `cbor:"2,keyasint,omitempty"` // only while somebody wants one
	Round     uint32    `cbor:"3,keyasint,omitempty"` // a new one has both ends try again, at the same time
}

// An Address is one at which a member may be heard.
type Address struct {
	Uplink string         `cbor:"1,keyasint,omitempty"`
	At     netip.AddrPort `cbor:"2,keyasint"`
}

// IsZero reports whether it says nothing.
func (o Offer) IsZero() bool { return o.Equal(Offer{}) }

// Equal reports whether two say the same.
func (o Offer) Equal(other Offer) bool {
	return o.Round == other.Round && slices.Equal(o.Patterns, other.Patterns) && slices.Equal(o.Addresses, other.Addresses)
}

// Wants reports whether a pattern matches a name.
func (o Offer) Wants(name string) bool {
	return slices.ContainsFunc(o.Patterns, func(pattern string) bool {
		matches, _ := path.Match(pattern, name) // a bad one matches nothing
		return matches
	})
}

// Check refuses one that exceeds the limits.
func (o Offer) Check() error {
	tooLong := func(pattern string) bool { return len(pattern) > MaxPatternSize }
	if len(o.Patterns) > MaxPatterns || len(o.Addresses) > MaxAddresses || slices.ContainsFunc(o.Patterns, tooLong) {
		return errors.New("an offer of direct links is too large")
	}
	return nil
}

// IsCallable reports whether it could be another host's.
func (a Address) IsCallable() bool {
	addr := a.At.Addr()
	return addr.IsGlobalUnicast() && !addr.Is4In6() && addr.Zone() == "" && a.At.Port() != 0
}
