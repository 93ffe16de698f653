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

	"github.com/spinney-net/spinney/userspace/internal/control/census"
	"github.com/spinney-net/spinney/userspace/internal/control/channel"
	"github.com/spinney-net/spinney/userspace/internal/control/direct"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// directLinks are those that --direct asks for, at either end.
type directLinks struct {
	*direct.Caller
	views   uint32 // of the protocol, when the caller was last told
	stale   bool   // a link has changed since
	calling []direct.Call
}

func (s Settings) checkDirect() error {
	switch {
	case len(s.Direct) > direct.MaxPatterns:
		return fmt.Errorf("--direct takes %d patterns at most, not %d", direct.MaxPatterns, len(s.Direct))
	case len(s.Direct) > 0 && s.Key.Host != nil && s.Key.Host.Certificate.Leaf:
		return errors.New("a leaf cannot ask for direct links; give --direct to the members that are to have one to it")
	}
	for _, pattern := range s.Direct {
		if _, err := path.Match(pattern, ""); err != nil || pattern == "" || len(pattern) > direct.MaxPatternSize {
			return fmt.Errorf("--direct takes a member's name, or a pattern such as 'branch-*', and not %q", pattern)
		}
	}
	return nil
}

// tendDirect returns when it is next due.
func (m *Member) tendDirect() (next time.Duration) {
	d := &m.direct
	if d.stale || d.views != m.mesh.Views() {
		d.stale = false
		d.views = m.mesh.Views()
		d.Update(m.now(), m.situation())
	}
	round := d.Offer().Round
	due := d.Poll(m.now())
	if d.Offer().Round != round {
		d.stale = true
		return m.tendDirect()
	}
	for _, call := range due.Punches {
		m.pending.punches = append(m.pending.punches, targetOf(call))
	}
	if !slices.Equal(d.calling, due.Hellos) {
		d.calling = due.Hellos
		m.pending.seek = true
	}
	return due.Next
}

func targetOf(call direct.Call) channel.Target {
	return channel.Target{Uplink: call.Uplink, Path: channel.Path{Remote: call.To}}
}

func (m *Member) situation() direct.Situation {
	s := direct.Situation{Members: m.mesh.Offers(len(m.Direct) > 0)}
	if len(s.Members) == 0 {
		return s
	}
	s.Uplinks = m.callsBy()
	s.Addresses = m.ownAddresses()
	s.Room = mesh.MaxLinks - len(m.links)
	s.Links = map[ids.Link]bool{}
	s.Neighbours = map[ids.Host]bool{}
	for id, l := range m.links {
		s.Links[id] = !l.isDown()
		s.Neighbours[l.Peer] = s.Neighbours[l.Peer] || !l.isDown()
	}
	return s
}

// ownAddresses lists where the node's peers and callers see it, and then its addresses on this side of any NAT.
// Direct links do not count, or each would change the offer that led to it.
func (m *Member) ownAddresses() []direct.Address {
	var outer, inner []direct.Address
	for _, l := range m.links {
		if l.isUDP() && !l.Direct && slices.Contains(m.callsBy(), l.Uplink) {
			outer = append(outer, direct.Address{Uplink: l.Uplink, At: l.Outer})
			own := netip.AddrPortFrom(l.Local.Addr(), m.ports[l.Uplink][0])
			inner = append(inner, direct.Address{Uplink: l.Uplink, At: own})
		}
	}
	if len(m.Uplinks) == 0 {
		inner = append(inner, direct.Address{At: m.Listen})
	}
	var addresses []direct.Address
	for _, group := range [][]direct.Address{outer, inner} {
		slices.SortFunc(group, func(a, b direct.Address) int { return cmp.Or(cmp.Compare(a.Uplink, b.Uplink), a.At.Compare(b.At)) })
		for _, address := range group {
			if address.IsCallable() && !slices.Contains(addresses, address) {
				addresses = append(addresses, address)
			}
		}
	}
	return addresses
}

// asksDirectlyFor reports whether this node's --direct names the far end of a channel.
func (m *Member) asksDirectlyFor(c *channel.Channel) bool {
	return m.direct.Offer().Wants(c.Theirs.Name) && slices.Contains(m.callsBy(), c.Mine.Interface)
}

// mayBeDirect reports whether either end has asked for a link, as far as this one knows.
func (m *Member) mayBeDirect(c *channel.Channel) bool {
	l := m.links[linkID(c)]
	return m.asksDirectlyFor(c) || m.direct.IsWantedBy(c.Theirs.Host) || l != nil && l.Direct
}

func (m *Member) directTroubles() (troubles []string) {
	f := m.direct.Failures(m.now())
	if len(f.Unheard) > 0 {
		troubles = append(troubles, fmt.Sprintf("the NATs or firewalls on the way allow no direct link to %s; "+
			"packets go through the network, and it is tried again every few minutes", census.List(f.Unheard)))
	}
	if len(f.NoAddress) > 0 {
		troubles = append(troubles, fmt.Sprintf("no address is known for a direct link to %s; "+
			"each needs a --peer or --listen, and both it and its hub need this release", census.List(f.NoAddress)))
	}
	if len(f.LeftOut) > 0 {
		troubles = append(troubles, fmt.Sprintf("a node may have %d links, so --direct leaves out %s",
			mesh.MaxLinks, strings.Join(f.LeftOut, ", ")))
	}
	if len(m.Direct) == 0 || len(m.links) == 0 {
		return troubles
	}
	members := m.mesh.Offers(true)
	for _, pattern := range m.Direct {
		wish := direct.Offer{Patterns: []string{pattern}}
		if !wish.Wants(m.Name) && !slices.ContainsFunc(members, func(other direct.Member) bool { return wish.Wants(other.Name) }) {
			troubles = append(troubles, fmt.Sprintf("--direct %s matches no member that can be reached", pattern))
		}
	}
	return troubles
}
