package join

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"net"

	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/internal/control/channel"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// owner is a member as its channels call it.
type owner Member

func linkID(c *channel.Channel) ids.Link {
	mine := ids.End{Host: c.Mine.Host, Interface: c.Mine.Interface}
	theirs := ids.End{Host: c.Theirs.Host, Interface: c.Theirs.Interface}
	return ids.LinkBetween(mine, theirs, c.Path.Remote.Addr().Is6())
}

func (o *owner) Admit(c *channel.Channel) (welcome channel.Welcome, refusal error) {
	m := (*Member)(o)
	err := m.doSoon(func() {
		refusal = m.mayAdmit(c)
		if c.Path.IsUDP() {
			welcome = m.welcomeOverUDP(c)
		}
		welcome.Seal = m.seals(m.wayOf(c))
	})
	return welcome, cmp.Or(err, refusal)
}

func (m *Member) welcomeOverUDP(c *channel.Channel) channel.Welcome {
	l := m.links[linkID(c)]
	return channel.Welcome{
		Cookie: m.cookieFor(linkID(c)),
		Wanted: m.soughtAs(c) != "",
		Direct: m.asksDirectlyFor(c),
		Moved:  l != nil && l.sighting.Outdated && l.Local.Addr() != c.Path.Local.Addr(),
		Seen:   c.Path.Remote,
	}
}

// listensFor reports whether anybody may make a link where a channel has come.
func (m *Member) listensFor(c *channel.Channel) bool {
	return m.Listen.IsValid() && c.Mine.Interface == ""
}

func (m *Member) mayAdmit(c *channel.Channel) error {
	if err := cmp.Or(identity.CheckName(c.Theirs.Name), m.mayLink(c)); err != nil {
		return err
	}
	switch {
	case c.Theirs.Host == m.protocol.Self:
		return errors.New("both ends are this host")
	case c.Path.IsUDP() && !m.listensFor(c) && m.soughtAs(c) == "" && !m.mayBeDirect(c):
		return fmt.Errorf("%q has no --listen, and %q is not its --peer", m.Name, c.Theirs.Name)
	case m.links[linkID(c)] == nil && len(m.links) >= mesh.MaxLinks && m.longestDown() == nil:
		return fmt.Errorf("%q has %d links, which is the limit", m.Name, mesh.MaxLinks)
	}
	return cmp.Or(m.interfaces.mayCarry(c.Path.Ifindex), m.mesh.Admit(m.now(), linkID(c), c.Theirs.Instance))
}

func (o *owner) TurnedAway(c *channel.Channel, why string) {
	m := (*Member)(o)
	_ = m.doSoon(func() { // or the neighbour says it again
		if len(m.rejected) < mesh.MaxLinks {
			m.rejected[linkID(c)] = rejection{c.Theirs.Name, why, m.now()}
		}
	})
}

func (m *Member) longestDown() (oldest *link) {
	for _, l := range m.links {
		if l.isDown() && (oldest == nil || l.heardAt < oldest.heardAt) {
			oldest = l
		}
	}
	return oldest
}

func (o *owner) Opened(c *channel.Channel) {
	m := (*Member)(o)
	var refusal error
	err := m.do(func() { refusal = m.open(c) })
	if err := cmp.Or(err, refusal); err != nil {
		c.Close(err.Error())
	}
}

func (m *Member) open(c *channel.Channel) error {
	arePeers := c.Given.Wanted || c.Got.Wanted
	isLeaf := c.Certificate != nil && c.Certificate.Leaf
	asksDirectly := c.Given.Direct || c.Got.Direct && !isLeaf
	if c.Path.IsUDP() && !arePeers && !asksDirectly {
		const why = "neither end has the other as a --peer, or in --direct"
		if l := m.links[linkID(c)]; l != nil {
			m.forget(l, why)
		}
		return errors.New(why)
	}
	if err := m.mayAdmit(c); err != nil { // again, since others may have come in meanwhile
		return err
	}
	a := admission{
		ID:          linkID(c),
		Peer:        c.Theirs.Host,
		Name:        c.Theirs.Name,
		Theirs:      c.Theirs.Interface,
		Secret:      c.Secret,
		Sought:      m.soughtAs(c),
		Direct:      asksDirectly && !arePeers,
		TheirCookie: c.Got.Cookie,
		way:         m.wayOf(c),
	}
	if !isLeaf && m.callsFrom(c) {
		a.Outer = c.Got.Seen
	}
	l := m.links[a.ID]
	if l != nil && l.sighting.Live && !c.Given.Moved && !c.Got.Moved {
		a.way = l.way // if that has ceased to work, the next channel changes it
	}
	a.Roams = (a.Direct || c.Given.Wanted && !c.Got.Wanted) && a.Uplink == "" && !m.listensAtOneAddress()
	a.Sealed = a.Direct || asksDirectly && c.Certificate != nil || c.Given.Seal || c.Got.Seal || m.seals(a.way)
	if c.Certificate != nil {
		a.Certificate = base64.StdEncoding.EncodeToString(c.Certificate.Bytes())
	} else if l != nil {
		a.Sealed = a.Sealed || l.Sealed // a released host cannot take a wish back
	}
	m.makeRoom(a)
	if l == nil {
		l = &link{seal: m.newSeal(a)}
		m.links[a.ID] = l
		m.mesh.AddLink(m.now(), a.ID, a.Peer, a.Name, false)
		_ = m.mesh.Admit(m.now(), a.ID, c.Theirs.Instance) // it has agreed, and now notes the instance
		m.log.Info("found a neighbour", "neighbour", a.Name, "interface", a.Interface, "address", addressOf(a.way))
	} else if l.way != a.way {
		m.log.Info("a link has moved", "neighbour", a.Name, "interface", a.Interface, "address", addressOf(a.way))
		m.noteMove(l)
	}
	m.hangUp(l, "a new channel replaces it")
	if l.way == a.way {
		a.Measured = l.Measured
	}
	if l.admission != a {
		l.admission = a
		m.rewire()
	}
	m.takeChannel(l, c)
	return nil
}

// noteMove takes the link to be down until it is probed in its new place. News of that would end its new channel.
func (m *Member) noteMove(l *link) {
	l.renewed = false
	l.sighting.Outdated = false
	if l.sighting.Live {
		l.sighting.Live = false
		l.seal.Fail()
		m.mesh.SetLive(m.now(), l.ID, false)
	}
}

func (m *Member) takeChannel(l *link, c *channel.Channel) {
	l.channel = c
	l.heardAt = m.now()
	m.direct.stale = true
	l.setCertificate(c.Certificate)
	l.seal.Want(m.now(), l.Sealed, l.sighting.Live)
	if c.Certificate != nil {
		l.seal.SetChannel(sealChannel{c, m})
	}
	delete(m.rejected, l.ID)
	m.tellRevocations(l, m.notary.Revocations())
	m.spreader.setChannel(l.ID, c)
	m.questions.setChannel(l.ID, c)
	m.followCosts()
	m.mesh.SetCertificate(l.ID, c.Certificate)
	m.mesh.SetChannel(m.now(), l.ID, true)
}

func (m *Member) wayOf(c *channel.Channel) way {
	w := way{Interface: m.interfaces.all[c.Path.Ifindex].Name, MAC: c.Path.MAC, Local: c.Path.Local, Remote: c.Path.Remote}
	if w.isUDP() {
		w.Uplink = c.Mine.Interface
	}
	return w
}

func addressOf(w way) string {
	if w.isUDP() {
		return w.Remote.String()
	}
	return net.HardwareAddr(w.MAC[:]).String()
}

// makeRoom forgets the links that a new one supersedes.
func (m *Member) makeRoom(a admission) {
	for _, l := range m.inOrder() {
		rebooted := l.isDown() && l.Name == a.Name && l.Peer != a.Peer && l.Interface == a.Interface
		if l.ID != a.ID && (l.way == a.way || rebooted) {
			m.forget(l, "its host has rebooted, or another has taken its place")
		}
	}
	if m.links[a.ID] == nil && len(m.links) >= mesh.MaxLinks {
		m.forget(m.longestDown(), "it is down, and another needs its place")
	}
}

// linkWith returns nil for a channel that has been replaced.
func (m *Member) linkWith(c *channel.Channel) *link {
	if l := m.links[linkID(c)]; l != nil && l.channel == c {
		return l
	}
	return nil
}

func (o *owner) Closed(c *channel.Channel, why error) {
	m := (*Member)(o)
	_ = m.do(func() { // a member that stops has no use for it
		if l := m.linkWith(c); l != nil {
			m.log.Info("a neighbour's channel has closed",
				"neighbour", l.Name, "interface", l.Interface, "because", why)
			switch {
			case errors.Is(why, channel.ErrSilence):
				m.mesh.LoseChannel(m.now(), l.ID)
			case errors.Is(why, channel.Malformed), errors.Is(why, channel.Oversized):
				m.mesh.Garble(m.now(), l.ID, why)
			}
			m.hangUp(l, why.Error())
		}
	})
}
