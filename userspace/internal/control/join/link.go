package join

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/spinney-net/spinney/internal/datagram"
	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/internal/control/channel"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/control/sealing"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
	"github.com/spinney-net/spinney/userspace/internal/ids"
	"github.com/spinney-net/spinney/userspace/wire"
)

const (
	// forgetAfter is how long a link that is down is still probed and shown.
	forgetAfter = 10 * time.Minute
	// redialAfter is how long a UDP link keeps a channel while its probes go unanswered. Only a new
	// one finds out whether the link has moved.
	redialAfter = 15 * time.Second
	// secretGrace is how long a link whose secret has been removed has to show another.
	secretGrace = 3 * time.Second
)

// An admission is what a channel has settled about a link. It is stored, so that the link
// goes on through a restart of either agent.
type admission struct {
	ID     ids.Link `json:"id"`
	Peer   ids.Host `json:"host"`
	Name   string   `json:"name"`
	Theirs string   `json:"their_interface,omitempty"` // over UDP, the uplink if any
	Secret string   `json:"secret"`                    // the name of the one that vouched for it
	Sought string   `json:"peer,omitempty"`            // the --peer that led to it
	Direct bool     `json:"direct,omitempty"`          // only --direct, at either end, has
	Roams  bool     `json:"roams,omitempty"`           // this end alone calls, so its address may follow the routes
	way
	Outer       netip.AddrPort `json:"outer,omitzero"` // this end, as the other sees it
	TheirCookie uint64         `json:"their_cookie,omitempty"`
	Measured    float64        `json:"measured_cost,omitempty"` // 0 until it is known
	Certificate string         `json:"certificate,omitempty"`   // the neighbour's, in base64
	// Sealed is this end's wish or the neighbour's. It stands until a channel shows that neither has it.
	Sealed bool `json:"sealed,omitempty"`
}

// A way is a channel.Path that outlasts the number of its interface.
type way struct {
	Interface string         `json:"interface"`
	Uplink    string         `json:"uplink,omitempty"` // that it keeps to
	MAC       [6]byte        `json:"mac,omitzero"`
	Local     netip.AddrPort `json:"local,omitzero"`
	Remote    netip.AddrPort `json:"remote,omitzero"`
}

func (w way) isUDP() bool { return w.Remote.IsValid() }

type link struct {
	admission
	certificate *identity.Certificate // or nil
	leaf        *links.Leaf           // if that makes it one
	seal        *sealing.Link
	terms       links.Terms      // as the kernel is told them
	channel     *channel.Channel // or nil
	sighting    node.Sighting
	open        mesh.Held     // the plans that may use it
	openFlaps   uint64        // that it had had when they were let
	renewed     bool          // another channel has been sought
	heardAt     time.Duration // when it was last live, or had a channel
}

func (l *link) isDown() bool { return !l.sighting.Live && l.channel == nil }

// cookieFor stays the same from channel to channel, so that packets in flight keep their way in.
func (m *Member) cookieFor(id ids.Link) uint64 { return ids.Hash("%s %s", m.cookieSeed, id) }

func (m *Member) specOf(l *link) links.Spec {
	l.terms = m.termsOf(l)
	found := links.Found{Name: l.Name, Neighbour: wire.IDOf(l.Name), MAC: l.MAC, Terms: l.terms}
	if l.isUDP() {
		found.Cookie = m.cookieFor(l.ID)
		found.TheirCookie = l.TheirCookie
		found.Uplink = l.Uplink != ""
	}
	return links.Spec{Interface: l.Interface, Local: l.Local, Remote: l.Remote, Found: found}
}

// seek looks for neighbours on every interface, at every peer, and where they last were.
func (m *Member) seek() {
	var targets []channel.Target
	for ifindex := range m.interfaces.chosen {
		targets = append(targets, channel.Target{Path: datagram.Broadcast(ifindex)})
	}
	for _, peer := range m.Peers {
		for _, uplink := range m.callsBy() {
			targets = append(targets, m.targetsAt(peer, uplink)...)
		}
	}
	for _, call := range m.direct.calling {
		targets = append(targets, targetOf(call))
	}
	for _, l := range m.links {
		if target, there := m.targetBy(l.way); there {
			targets = append(targets, target)
		}
	}
	m.endpoint.Seek(m.interfaces.chosen, targets)
}

func (m *Member) targetBy(w way) (target channel.Target, there bool) {
	if w.isUDP() {
		return channel.Target{Uplink: w.Uplink, Path: channel.Path{Remote: w.Remote}}, true
	}
	for ifindex, i := range m.interfaces.chosen {
		if i.Name == w.Interface {
			return channel.Target{Path: channel.Path{Ifindex: ifindex, MAC: w.MAC}}, true
		}
	}
	return target, false
}

// inOrder makes the order of events independent of Go's maps.
func (m *Member) inOrder() []*link {
	ordered := make([]*link, 0, len(m.links))
	for _, id := range slices.Sorted(maps.Keys(m.links)) {
		ordered = append(ordered, m.links[id])
	}
	return ordered
}

// followLinks tells the protocol what the probes say.
func (m *Member) followLinks(sightings map[ids.Link]node.Sighting) {
	for _, l := range m.inOrder() {
		was := l.sighting
		l.sighting = sightings[l.ID]
		if l.sighting == was {
			continue
		}
		l.heardAt = m.now()
		if was.Live && (!l.sighting.Live || l.sighting.Flaps != was.Flaps) {
			m.mesh.SetLive(m.now(), l.ID, false)
			m.seen.NoteFailure(time.Now(), l.place())
			m.hangUp(l, "the link has failed")
			l.seal.Fail()
		}
		m.mesh.SetLive(m.now(), l.ID, l.sighting.Live)
		m.mesh.SetEcho(l.ID, mesh.Held{
			Active: mesh.Digest(l.sighting.Holds[0]),
			Other:  mesh.Digest(l.sighting.Holds[1]),
		})
		m.direct.stale = true
		if target, there := m.targetBy(l.way); there && l.channel == nil {
			m.endpoint.Hurry(target)
		}
	}
}

func (m *Member) hangUp(l *link, why string) {
	if l.channel != nil {
		l.channel.Close(why)
		m.dropChannel(l)
	}
}

func (m *Member) dropChannel(l *link) {
	l.channel = nil
	m.direct.stale = true
	l.seal.SetChannel(nil)
	m.spreader.setChannel(l.ID, nil)
	m.questions.setChannel(l.ID, nil)
	l.heardAt = m.now()
	m.mesh.SetChannel(m.now(), l.ID, false)
}

func (m *Member) forget(l *link, why string) {
	m.log.Info("forgot a link", "neighbour", l.Name, "interface", l.Interface, "because", why)
	m.hangUp(l, why)
	m.mesh.RemoveLink(m.now(), l.ID)
	delete(m.links, l.ID)
	m.rewire()
}

func (m *Member) tendLinks() {
	for _, l := range m.inOrder() {
		switch doubt := m.doubt(l); {
		case l.isDown() && m.now()-l.heardAt > forgetAfter:
			m.forget(l, "it has long been down")
		case m.now() > secretGrace && doubt != nil:
			m.forget(l, doubt.Error())
		case l.isUDP() && l.sighting.Unanswered && m.now()-l.heardAt > redialAfter:
			m.hangUp(l, "its probes are not answered")
		case l.Direct && l.isDown() && m.direct.HasGivenUp(m.now(), l.ID):
			m.forget(l, "the NATs no longer allow it")
		case l.isUDP() && l.channel != nil:
			m.renew(l)
		}
	}
}

// renew seeks another channel if the kernel prefers another route, or if a direct link needs to know how the
// calling port is seen. It does so once, since the new one may be no different.
func (m *Member) renew(l *link) {
	lacksOuter := l.Sought != "" && m.direct.Offer().Addresses != nil && !m.callsFrom(l.channel)
	wanted := l.sighting.Outdated || lacksOuter
	if wanted && !l.renewed {
		m.endpoint.Renew(l.channel)
	}
	l.renewed = wanted
}

// A rejection is why a neighbour has turned this node away.
type rejection struct {
	name, why string
	at        time.Duration
}

// rejections lists those that have lately come.
func (m *Member) rejections() (troubles []string) {
	const lately = 10 * time.Second
	maps.DeleteFunc(m.rejected, func(_ ids.Link, r rejection) bool { return m.now()-r.at >= lately })
	for _, id := range slices.Sorted(maps.Keys(m.rejected)) {
		troubles = append(troubles, fmt.Sprintf("%q turns this node away: %.400q", m.rejected[id].name, m.rejected[id].why))
	}
	return troubles
}
