// Package identity says who a host of a joined network is, and what it may do.
//
// Each secret of the network's key yields an authority, which is an Ed25519 key. An authority signs
// hosts' certificates, and revocations. Both are X.509 certificates, whose one URI holds what X.509
// has no field for. The package has no clock: those who need the time are given it.
package identity

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/spinney-net/spinney/internal/cidr"
)

// The limits of a grant.
const (
	MaxNameSize = 253
	MaxPrefixes = 256
)

// A Grant is what a certificate allows its host.
type Grant struct {
	Name     string
	Prefixes []netip.Prefix // that it may announce, with those inside them
	IPv4     netip.Addr     // if its address is pinned
	Leaf     bool
	Geocast  bool // a leaf may use it
	// Holder marks a host that has the network's key, and has signed its own certificate. Nothing limits it.
	Holder  bool
	Issued  time.Time
	Expires time.Time // zero if it never does
}

// CheckName says what is wrong with a node's name, if anything.
func CheckName(name string) error {
	switch {
	case name == "" || len(name) > MaxNameSize:
		return fmt.Errorf("a node's name has from 1 to %d bytes, not %d", MaxNameSize, len(name))
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("the name %q is not plain text", name)
	}
	return nil
}

func (g *Grant) check() error {
	for _, prefix := range g.Prefixes {
		if err := cidr.Check(prefix); err != nil {
			return err
		}
	}
	switch {
	case len(g.Prefixes) > MaxPrefixes:
		return fmt.Errorf("an invitation has at most %d prefixes, not %d; name a shorter one that covers several",
			MaxPrefixes, len(g.Prefixes))
	case g.IPv4.IsValid() && !g.IPv4.Is4():
		return fmt.Errorf("%s is not an IPv4 address", g.IPv4)
	}
	return CheckName(g.Name)
}

// Allows reports whether the host may announce a prefix. A default route allows only itself, or an
// exit could take any network by a longer prefix.
func (g *Grant) Allows(prefix netip.Prefix) bool {
	return g.Holder || slices.ContainsFunc(g.Prefixes, func(allowed netip.Prefix) bool {
		return allowed == prefix || allowed.Bits() > 0 && cidr.Covers(allowed, prefix)
	})
}

// MayGeocast reports whether the host may send to areas, and cover one.
func (g *Grant) MayGeocast() bool { return !g.Leaf || g.Geocast }

// HasExpired is the one use of a wall clock. No start is checked, so a clock that is behind does no harm.
func (g *Grant) HasExpired(now time.Time) bool { return !g.Expires.IsZero() && now.After(g.Expires) }

func (g *Grant) query() url.Values {
	query := url.Values{}
	for name, set := range map[string]bool{"leaf": g.Leaf, "geocast": g.Geocast, "holder": g.Holder} {
		if set {
			query.Set(name, "1")
		}
	}
	for _, prefix := range g.Prefixes {
		query.Add("prefix", prefix.String())
	}
	if g.IPv4.IsValid() {
		query.Set("ipv4", g.IPv4.String())
	}
	return query
}

// readQuery ignores what a later release may add.
func (g *Grant) readQuery(query url.Values) error {
	g.Leaf = query.Has("leaf")
	g.Geocast = query.Has("geocast")
	g.Holder = query.Has("holder")
	for _, text := range query["prefix"] {
		prefix, err := netip.ParsePrefix(text)
		if err != nil {
			return errors.New("a prefix is damaged")
		}
		g.Prefixes = append(g.Prefixes, prefix)
	}
	if g.IPv4.UnmarshalText([]byte(query.Get("ipv4"))) != nil {
		return errors.New("its address is damaged")
	}
	return g.check()
}
