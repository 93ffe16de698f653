package join

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/internal/control/channel"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
)

// warnOfExpiry is how long before its key expires a host says so.
const warnOfExpiry = 14 * 24 * time.Hour

// A KeyStatus is agent.KeyStatus.
type KeyStatus struct {
	Invited      bool
	Leaf         bool
	Expires      time.Time
	Prefixes     []netip.Prefix
	Secrets      int
	Holders      int
	AdmitsAnyone bool
	Revocations  int
	Unsigned     []string
}

func (m *Member) keyStatus() KeyStatus {
	own := m.notary.Certificate()
	roll := m.mesh.Roll()
	s := KeyStatus{
		Invited:     !own.Holder,
		Leaf:        own.Leaf,
		Expires:     own.Expires,
		Prefixes:    own.Prefixes,
		Secrets:     len(m.notary.Own.Authorities),
		Holders:     len(roll.Holders),
		Revocations: len(m.notary.Revocations()),
		Unsigned:    roll.Unsigned,
	}
	s.AdmitsAnyone = own.Holder || s.Holders > 0 || s.Secrets > 1
	return s
}

// keyTroubles are those of this host's key, and of its neighbours'.
func (m *Member) keyTroubles() (troubles []string) {
	const cure = "invite it again, and reload"
	own := m.notary.Certificate()
	switch now := time.Now(); {
	case m.notary.Check(own) != nil:
		troubles = append(troubles, fmt.Sprintf("%v; %s", m.notary.Check(own), cure))
	case own.HasExpired(now):
		troubles = append(troubles, fmt.Sprintf("this host's key expired on %s, unless its clock is wrong; %s",
			identity.Date(own.Expires), cure))
	case own.HasExpired(now.Add(warnOfExpiry)):
		troubles = append(troubles, fmt.Sprintf("this host's key expires on %s; %s", identity.Date(own.Expires), cure))
	}
	if m.unstored != nil {
		troubles = append(troubles, "the revocations cannot be stored: "+m.unstored.Error())
	}
	return troubles
}

// outsiders lists members that are kept out, or else strangers, which may be no fault at all.
func (m *Member) outsiders(strangers bool) (lines []string) {
	for _, o := range m.endpoint.Outsiders() {
		if strangers == (o.Reason == channel.WrongKey) {
			lines = append(lines, fmt.Sprintf("no link is made to %s: %s", o.Where, o.Detail))
		}
	}
	return lines
}

// logWarnings says each once, and again if it comes back.
func (m *Member) logWarnings() {
	warnings := slices.Concat(m.keyTroubles(), m.exposedLinks(), m.unsealable())
	for _, warning := range warnings {
		if !slices.Contains(m.warned, warning) {
			m.log.Warn(warning)
		}
	}
	m.warned = warnings
}

// mayLink says why a neighbour's invitation rules a link out, if it does.
func (m *Member) mayLink(c *channel.Channel) error {
	const mostOfALeaf = 16
	if c.Certificate == nil {
		return nil
	}
	if err := m.notary.Check(c.Certificate); err != nil || !c.Certificate.Leaf {
		return err // a revocation may have come since the handshake
	}
	if m.notary.Certificate().Leaf {
		return errors.New("both ends are leaves")
	}
	others := 0
	for _, l := range m.links {
		if l.Name == c.Theirs.Name && l.ID != linkID(c) && !l.isDown() {
			others++
		}
	}
	if others >= mostOfALeaf {
		return fmt.Errorf("a leaf has at most %d links to one neighbour", mostOfALeaf)
	}
	return nil
}

// setCertificate takes nil for a neighbour of release 71a799c.
func (l *link) setCertificate(c *identity.Certificate) {
	if c != nil && l.certificate != nil && c.Equal(l.certificate) {
		return
	}
	l.certificate = c
	l.leaf = nil
	if c != nil && c.Leaf {
		l.leaf = &links.Leaf{Host: l.Peer, Prefixes: c.Prefixes, Geocast: c.Geocast}
	}
}
