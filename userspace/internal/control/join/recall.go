package join

import (
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"maps"
	"slices"

	"github.com/spinney-net/spinney/internal/atomicfile"
	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/internal/statedir"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
)

// recallLasting fails only for the file of a later release.
func (m *Member) recallLasting() (err error) {
	_ = m.store.Remove(atomicfile.Partials) // the next start tries again
	m.lasting, err = readOwned[lasting](&m.store, statedir.JoinedLasting)
	if errors.Is(err, statedir.ErrTooNew) {
		return err
	}
	if err != nil {
		m.log.Error("this node has forgotten whether it was drained, and the prefixes that were added", "error", err)
	}
	return nil
}

// recall takes up the stored state. A node that has none, or cannot read it, starts alone. Only
// the files of a later release stop it.
func (m *Member) recall() error {
	st, err := readOwned[state](&m.store, statedir.JoinedState)
	if err == nil && st.Host == m.protocol.Self {
		if m.memory, err = m.store.readMemory(st); err == nil {
			m.resume(st)
			return nil
		}
	}
	if errors.Is(err, statedir.ErrTooNew) {
		return err
	}
	if err != nil {
		m.log.Warn("the stored state is damaged, so this node joins afresh", "error", err)
	}
	m.cookieSeed = rand.Text()
	m.memory, err = mesh.Alone(m.protocol, m.lasting.IPv4)
	return err
}

func (m *Member) resume(st state) {
	m.cookieSeed = st.CookieSeed
	m.restorePrefixes()
	for _, a := range st.Links {
		if l, err := m.recallLink(a); err == nil && m.isStillWanted(a) {
			m.links[a.ID] = l
		}
	}
	if slices.ContainsFunc(m.inOrder(), (*link).isUDP) {
		for _, name := range st.Tunnels {
			m.interfaces.tunnels[name] = true
		}
	}
}

// recallLink fails for a neighbour that has been revoked since.
func (m *Member) recallLink(a admission) (*link, error) {
	l := &link{admission: a, seal: m.newSeal(a)}
	l.Sealed = a.Sealed || m.seals(a.way)
	l.seal.Want(m.now(), l.Sealed, !a.Sealed) // one that was clear may be live
	if a.Certificate == "" {
		return l, nil
	}
	chain, _ := base64.StdEncoding.DecodeString(a.Certificate) // what it spoils is no certificate
	c, err := identity.ParseCertificate(chain)
	if err != nil {
		return nil, err
	}
	if err := m.notary.Check(c); errors.Is(err, identity.ErrRevoked) {
		return nil, err
	}
	l.setCertificate(c)
	return l, nil
}

// isStillWanted reports whether the settings, which may have changed, allow a stored link.
func (m *Member) isStillWanted(a admission) bool {
	if !a.isUDP() {
		return m.matches(a.Interface)
	}
	return m.hasPortOf(a.way) && (m.Listen.IsValid() || slices.Contains(m.Peers, a.Sought) || a.Direct)
}

// save never stops the node.
func (m *Member) save() {
	m.pending.save = false
	if m.StateDir == "" {
		return
	}
	defer m.waitFor("the disk")()
	st := state{Host: m.protocol.Self, CookieSeed: m.cookieSeed, Tunnels: slices.Sorted(maps.Keys(m.interfaces.tunnels))}
	for _, l := range m.inOrder() {
		st.Links = append(st.Links, l.admission)
	}
	m.lasting.IPv4 = m.memory.Active.Member(m.protocol.Self).IPv4
	err := cmp.Or(m.store.write(st, m.memory), m.store.writeLasting(m.lasting))
	if err != nil && m.unsaved == nil {
		m.log.Error("cannot store the state, so a restart of the agent would lose packets", "error", err)
	}
	m.unsaved = err
}
