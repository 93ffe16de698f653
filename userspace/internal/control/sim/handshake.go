package sim

import (
	"net/netip"
	"time"

	"github.com/spinney-net/spinney/internal/datagram"
	"github.com/spinney-net/spinney/userspace/internal/control/discovery"
)

const (
	handshake        = 20 * time.Millisecond // of a new channel, at most
	handshakeTimeout = 2 * time.Second
	listenPort       = 7746
)

// path is how the far end's frames look here. The first end of a UDP link is behind a NAT.
func (e *end) path() datagram.Path {
	c := e.cable
	if !c.udp {
		return datagram.Path{Ifindex: c.number + 1, MAC: [6]byte{2}}
	}
	port := uint16(listenPort)
	if e == c.ends[1] {
		port = c.mapping
	}
	addr := netip.AddrFrom4([4]byte{10, byte(c.number >> 16), byte(c.number >> 8), byte(c.number)})
	return datagram.Path{Remote: netip.AddrPortFrom(addr, port)}
}

// reaches reports whether what is sent on a path arrives at the far end.
func (e *end) reaches(to datagram.Path) bool {
	return e.cable.works() && e.far.host.IsRunning() && (to == e.path() || to == datagram.Broadcast(e.cable.number+1))
}

// seek looks for neighbours as an agent does: on every interface, at every peer, and where they last were.
func (h *Host) seek() {
	var paths []datagram.Path
	h.towards = map[datagram.Path]*end{}
	for _, e := range h.ends {
		before := len(paths)
		switch {
		case !e.cable.udp:
			paths = append(paths, datagram.Broadcast(e.cable.number+1))
		case e == e.cable.ends[0]:
			paths = append(paths, e.path())
		}
		if e.link != 0 {
			paths = append(paths, e.way)
		}
		for _, path := range paths[before:] {
			h.towards[path] = e
		}
	}
	h.discovery.Seek(paths)
	h.sayHellos()
}

func (h *Host) sayHellos() {
	n := h.network
	hellos, next := h.discovery.Poll(n.now)
	for _, hello := range hellos {
		h.towards[hello.To].say(hello.To, hello.Hello)
	}
	h.hellos.set(n, next, func() {
		if h.IsRunning() {
			h.sayHellos()
		}
	})
}

func (e *end) say(to datagram.Path, hello discovery.Hello) {
	n := e.host.network
	if n.random.Float64() < n.Loss {
		return
	}
	n.after(e.cable.delay, func() {
		if e.reaches(to) {
			e.far.hear(hello)
		}
	})
}

func (e *end) hear(hello discovery.Hello) {
	n := e.host.network
	from := e.path()
	reaction, err := e.host.discovery.Hear(n.now, from, hello)
	n.violate(err)
	if reaction.Answer != nil {
		e.say(from, *reaction.Answer)
	}
	if reaction.Dial {
		d := dial{e, e.host.discovery, from, hello.Instance, n.now + handshakeTimeout}
		n.after(e.cable.delay+n.upTo(handshake), d.try)
	}
}

// A dial is a handshake under way.
type dial struct {
	*end
	dialler  *discovery.Discovery
	to       datagram.Path
	instance uint64
	until    time.Duration
}

func (d dial) try() {
	n := d.host.network
	if d.host.discovery != d.dialler {
		return // that agent has gone
	}
	crosses := d.reaches(d.to) && !d.cable.narrow && d.host.isAwake() && d.far.host.isAwake()
	switch {
	case crosses && d.far.invites() && d.invites():
		d.dialler.Dialled(d.to, d.instance)
		d.cable.open()
	case n.now < d.until:
		n.after(n.upTo(resend), d.try)
	default:
		d.dialler.Dialled(d.to, d.instance)
	}
}

func (e *end) invites() bool { return e.host.discovery.Invites(e.host.network.now, e.path()) }

// open ends a handshake, with a channel if both agents will have it.
func (c *Cable) open() {
	n := c.network
	if !c.isAllowed() {
		return
	}
	admitted := true
	for _, e := range c.ends {
		admitted = e.host.agent.Admit(n.now, c.linkID(), e.far.host.instance) == nil && admitted
	}
	if admitted {
		n.tracef(c, "has a new channel")
		n.channels++
		c.excused = c.isExcused()
		for _, e := range c.ends {
			e.host.troubledAt = n.now
		}
		for _, e := range c.ends {
			e.admit()
		}
		if n.now < n.faultsEnd && n.random.Float64() < n.Loss/4 {
			c.ends[n.random.IntN(2)].hangUp(false) // the last packet of the handshake is lost
		}
		c.review()
	}
	for _, e := range c.ends {
		e.host.poll()
	}
}

func (e *end) admit() {
	h := e.host
	now := h.network.now
	if id := e.cable.linkID(); e.link != id {
		h.agent.RemoveLink(now, e.link)
		e.forget()
		e.link = id
		e.peer = e.far.host.id
		h.agent.AddLink(now, e.link, e.peer, e.far.host.Name, false)
	}
	e.channel = channel{h.network.channels, e.path(), e.far.host.instance}
	h.discovery.Opened(e.channel.path, e.channel.instance, e.channel.number)
	e.certificate = e.far.host.notary.Certificate()
	e.tell(h.revocations())
	h.agent.SetCertificate(e.link, e.certificate)
	h.agent.SetChannel(now, e.link, true)
	if e.way != e.path() {
		e.way = e.path()
		h.seek()
	}
}
