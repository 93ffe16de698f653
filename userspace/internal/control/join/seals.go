package join

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"maps"
	"net/netip"
	"path"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/control/channel"
	"github.com/spinney-net/spinney/userspace/internal/control/sealing"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
	"github.com/spinney-net/spinney/userspace/wire"
)

// SealUDP names every UDP link, among the interfaces that are to be sealed.
const SealUDP = "udp"

func (s Settings) checkSeal(name string) error {
	if name == SealUDP {
		return nil
	}
	if err := checkInterface(name); err != nil {
		return fmt.Errorf("--seal takes %s or an interface: %w", SealUDP, err)
	}
	if !isPattern(name) && !s.matches(name) && !s.usesUDP() {
		return fmt.Errorf("--seal takes %s or one of the node's interfaces, and %s is neither", SealUDP, name)
	}
	return nil
}

// seals reports whether this host's operator wants a link sealed. One that follows the routes may come
// to leave by any interface that is named.
func (s Settings) seals(w way) bool {
	if w.isUDP() && w.Uplink == "" {
		return len(s.Seal) > 0
	}
	return slices.ContainsFunc(s.Seal, func(pattern string) bool {
		matches, _ := path.Match(pattern, w.Interface) // Check has refused a bad one
		return matches || pattern == SealUDP && w.isUDP()
	})
}

func (m *Member) newSeal(a admission) *sealing.Link {
	withKeys := func(change func(sealing.Keys)) bool {
		if m.pending.apply {
			m.applyOrLog() // the link may be new
		}
		return m.kernel.WithKeys(a.ID, func(k links.Keys) { change(k) })
	}
	return sealing.New(sealing.Config{
		ID:       a.ID,
		Self:     m.protocol.Self,
		Peer:     a.Peer,
		Lifetime: cmp.Or(m.KeyLifetime, sealing.DefaultLifetime),
		Nonce:    newNonce,
		WithKeys: withKeys,
	})
}

func newNonce() (nonce sealing.Nonce) {
	_, _ = rand.Read(nonce[:]) // it never fails
	return nonce
}

// A sealChannel is a link's channel, as its keys use it.
type sealChannel struct {
	*channel.Channel
	member *Member
}

// Send waits for the kernel to be told what the message says.
func (c sealChannel) Send(m *sealing.Message) {
	c.member.queue(c.Channel, forSeals, m.Encode())
}

// tendSeals returns when it is next due.
func (m *Member) tendSeals() (next time.Duration) {
	next = m.now() + time.Hour
	for _, l := range m.links {
		m.followTerms(l)
		if l.seal.Opens() {
			next = min(next, l.seal.Poll(m.now()))
			m.followTerms(l)
		}
	}
	return next
}

// followTerms has the kernel told if they have changed.
func (m *Member) followTerms(l *link) {
	if terms := m.termsOf(l); terms != l.terms {
		l.terms = terms
		m.pending.apply = true
	}
}

func (m *Member) termsOf(l *link) links.Terms {
	t := links.Terms{
		Overhead: m.overhead + wire.CarrierSize(l.Local.Addr()),
		Sealing:  links.Sealing{Opens: l.seal.Opens(), Seals: l.seal.Seals(), RefusesClear: l.seal.RefusesClear()},
		Leaf:     l.leaf,
		Roams:    l.Roams,
	}
	if t.Opens {
		t.Overhead += links.SealSize
	}
	t.MTU = m.mtuOn(l) + t.Overhead
	return t
}

func (m *Member) mtuOn(l *link) int {
	if m.mesh == nil { // it is about to start
		return m.atMost(m.memory.Active.MTU)
	}
	return m.atMost(m.mesh.MTUOn(l.ID))
}

// atMost returns the least of some MTUs and the key's. It passes over zeros.
func (s Settings) atMost(mtus ...int) int {
	least := s.Key.MTU
	for _, mtu := range mtus {
		least = min(least, cmp.Or(mtu, least))
	}
	return least
}

// unsealable says what keeps links from being sealed as the operator wants.
func (m *Member) unsealable() (troubles []string) {
	for _, l := range m.inOrder() {
		if l.seal.IsWanted() && l.certificate == nil {
			troubles = append(troubles, fmt.Sprintf(
				"%q runs an earlier release, which cannot seal, so its link stays out; upgrade it", l.Name))
		}
	}
	for _, pattern := range m.Seal {
		named := func(i node.Interface) bool {
			matches, _ := path.Match(pattern, i.Name)
			return matches
		}
		if pattern != SealUDP && !slices.ContainsFunc(slices.Collect(maps.Values(m.interfaces.all)), named) {
			troubles = append(troubles, fmt.Sprintf("--seal names %s, and no interface has that name", pattern))
		}
	}
	return troubles
}

func isPublic(addr netip.Addr) bool { return addr.IsGlobalUnicast() && !addr.IsPrivate() }

func (m *Member) exposedLinks() (warnings []string) {
	for _, l := range m.inOrder() {
		if l.isUDP() && !l.seal.IsWanted() && isPublic(l.Remote.Addr()) {
			warnings = append(warnings, fmt.Sprintf(
				"the link to %q, at the public address %s, is in clear; give either end --seal udp", l.Name, l.Remote.Addr()))
		}
	}
	return warnings
}
