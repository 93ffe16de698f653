package join

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
	"github.com/spinney-net/spinney/userspace/topo"
)

// Settings are what the operator decides. Package agent explains them.
type Settings struct {
	Name        string
	Version     string
	Key         netkey.Key
	Interfaces  []string
	Listen      netip.AddrPort
	Peers       []string
	Uplinks     []string
	Direct      []string
	Prefixes    []netip.Prefix
	Backups     []netip.Prefix
	Import      uint32
	Costs       Costs
	Seal        []string
	KeyLifetime time.Duration
	MTU         int
	StateDir    string
	Coverage    *geocast.Area
}

// Check says what is wrong with the settings, if anything.
func (s Settings) Check() error {
	if len(s.Interfaces) == 0 && len(s.Peers) == 0 && !s.Listen.IsValid() {
		return errors.New("name an interface, or give --listen or --peer")
	}
	if len(s.Peers)*max(1, len(s.Uplinks)) > mesh.MaxLinks {
		return fmt.Errorf("a node may have %d links, so not %d peers", mesh.MaxLinks, len(s.Peers))
	}
	for _, name := range s.Interfaces {
		if err := checkInterface(name); err != nil {
			return err
		}
	}
	for _, peer := range s.Peers {
		if err := s.checkPeer(peer); err != nil {
			return err
		}
	}
	if len(s.Prefixes)+len(s.Backups) > MaxGiven {
		return errTooManyGiven
	}
	if at := slices.IndexFunc(s.Backups, func(p netip.Prefix) bool { return slices.Contains(s.Prefixes, p) }); at >= 0 {
		return fmt.Errorf("%s is given both as a prefix and as a backup", s.Backups[at])
	}
	for _, prefix := range slices.Concat(s.Prefixes, s.Backups) {
		if err := s.checkPrefix(prefix); err != nil {
			return err
		}
	}
	for _, name := range s.Seal {
		if err := s.checkSeal(name); err != nil {
			return err
		}
	}
	return cmp.Or(s.checkUplinks(), s.checkDirect(), s.Costs.check(), s.checkLimits(), s.checkName())
}

func (s Settings) checkLimits() error {
	const shortest = 50 * time.Millisecond
	switch {
	case s.MTU != 0 && (s.MTU < netkey.MinMTU || s.MTU > s.Key.MTU):
		return fmt.Errorf("the MTU can be lowered from the key's %d to %d, which IPv6 needs, so not to %d",
			s.Key.MTU, netkey.MinMTU, s.MTU)
	case s.KeyLifetime != 0 && s.KeyLifetime < shortest:
		return fmt.Errorf("a sealed link's key lasts for at least %v, not %v", shortest, s.KeyLifetime)
	}
	return nil
}

func (s Settings) checkName() error {
	if err := identity.CheckName(s.Name); err != nil || s.Key.Host == nil {
		return err
	}
	_, err := s.Key.As(s.Name)
	return err
}

func (s Settings) checkPrefix(prefix netip.Prefix) error {
	if err := s.Key.CheckPrefix(prefix); err != nil {
		return err
	}
	if host := s.Key.Host; host != nil && !host.Certificate.Allows(prefix) {
		return fmt.Errorf("the invitation of %q does not let it announce %s; invite it again, with --prefix %[2]s",
			host.Certificate.Name, prefix)
	}
	return nil
}

func isPattern(name string) bool { return strings.ContainsAny(name, "*?[") }

func checkInterface(name string) error {
	switch _, err := path.Match(name, ""); {
	case edge.IsOwn(name):
		return fmt.Errorf("%s is Spinney's own interface; name those that lead to other nodes", name)
	case !isPattern(name):
		return topo.CheckInterfaceName(name)
	case err != nil:
		return fmt.Errorf("%q is not a pattern: a bracket is left open", name)
	}
	return nil
}

func (s Settings) checkPeer(peer string) error {
	host, _, err := splitPeer(peer)
	if err != nil {
		return err
	}
	own := s.Listen.Addr()
	addr, err := netip.ParseAddr(host)
	switch {
	case err != nil: // it is a name
	case addr.IsLinkLocalUnicast() && addr.Is6():
		return fmt.Errorf("the peer %s is link-local; name its interface instead, and the two will find each other",
			peer)
	case addr.IsUnspecified() || addr.IsMulticast():
		return fmt.Errorf("the peer %s is not the address of a host", peer)
	case len(s.Uplinks) == 0 && own.IsValid() && own != netip.IPv6Unspecified() && own.Is4() != addr.Unmap().Is4():
		return fmt.Errorf("the peer %s cannot be reached from %s; listen on [::], which serves IPv4 too", peer, own)
	}
	return nil
}

func (s Settings) checkUplinks() error {
	if len(s.Uplinks) > 0 && len(s.Peers) == 0 {
		return errors.New("--uplink makes a link to each --peer, and none is given")
	}
	for i, name := range s.Uplinks {
		switch {
		case isPattern(name):
			return fmt.Errorf("--uplink takes the name of one interface, and not %q", name)
		case slices.Contains(s.Uplinks[:i], name):
			return fmt.Errorf("--uplink names %s twice", name)
		}
		if err := checkInterface(name); err != nil {
			return fmt.Errorf("--uplink: %w", err)
		}
	}
	return nil
}

func (s Settings) pools() mesh.Pools { return mesh.Pools{IPv4: s.Key.IPv4, IPv6: s.Key.IPv6} }
