package sim

import (
	"time"

	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const (
	detection   = 40 * time.Millisecond  // of a change by the probes, at most
	handshake   = 30 * time.Millisecond  // of a new channel, at most
	resend      = 200 * time.Millisecond // of a lost message, at most
	idleTimeout = 10 * time.Second       // of a channel whose far end has gone without a word
)

// A Cable joins two hosts.
type Cable struct {
	network *Network
	ends    [2]*end
	number  int
	delay   time.Duration
	cut     bool

	channels    int // ever opened
	dialling    bool
	disturbedAt time.Duration // by a fault
	openedAt    time.Duration // when an end last began to use it
	muteSince   time.Duration // when it last had a channel, if it has none
	excused     bool          // it was mute for so long that a change may have passed it by
}

// An end is what one host knows of a cable.
type end struct {
	host  *Host
	cable *Cable
	far   *end

	link ids.Link // 0 until it is admitted
	peer ids.Host
	live bool
	open mesh.Held // in the kernel

	channel int      // 0 if it has none
	inbound []parcel // in order
}

type parcel struct {
	channel int
	at      time.Duration
	message *mesh.Message
}

func (n *Network) connect(a, b *Host) {
	c := &Cable{network: n, number: len(n.Cables), delay: n.upTo(n.Delay)}
	for side, h := range []*Host{a, b} {
		c.ends[side] = &end{host: h, cable: c}
		h.ends = append(h.ends, c.ends[side])
	}
	c.ends[0].far = c.ends[1]
	c.ends[1].far = c.ends[0]
	n.Cables = append(n.Cables, c)
}

func (c *Cable) String() string { return c.ends[0].host.Name + "-" + c.ends[1].host.Name }

// Hosts returns those at its ends.
func (c *Cable) Hosts() (a, b *Host) { return c.ends[0].host, c.ends[1].host }

// IsCut reports whether it has been cut.
func (c *Cable) IsCut() bool { return c.cut }

// SetCut cuts the cable, or mends it.
func (c *Cable) SetCut(cut bool) {
	if c.cut != cut {
		c.network.tracef(c, map[bool]string{true: "is cut", false: "is mended"}[cut])
		c.cut = cut
		c.disturb()
	}
}

// FalseAlarm makes one end miss its echoes for a moment.
func (c *Cable) FalseAlarm() {
	c.network.tracef(c, "has a false alarm")
	c.ends[c.network.random.IntN(2)].setLive(false)
	c.disturb()
}

func (c *Cable) works() bool { return !c.cut && c.ends[0].host.IsOn() && c.ends[1].host.IsOn() }

// linkID is the cable's while its hosts do not reboot.
func (c *Cable) linkID() ids.Link {
	const odd = 0x9e3779b97f4a7c15
	return ids.Link((uint64(c.ends[0].host.id)*odd+uint64(c.ends[1].host.id))*odd+uint64(c.number))<<1 | 1
}

func (c *Cable) disturb() {
	c.disturbedAt = c.network.now
	c.review()
}

// review lets the probes and the hellos find out how things now stand.
func (c *Cable) review() {
	n := c.network
	for _, e := range c.ends {
		n.after(n.upTo(detection), e.probe)
		if len(e.inbound) > 0 {
			n.after(n.upTo(resend), e.deliver)
		}
	}
	if !c.dialling {
		c.dialling = true
		n.after(n.upTo(handshake), c.dial)
	}
}

func (e *end) answered() bool {
	return e.cable.works() && e.link == e.cable.linkID() && e.far.link == e.link
}

func (e *end) probe() {
	e.setLive(e.answered())
	e.refreshEcho()
}

func (e *end) setLive(live bool) {
	h := e.host
	if !h.IsRunning() || e.link == 0 || e.live == live {
		return
	}
	e.live = live
	e.cable.disturbedAt = h.network.now
	h.network.tracef(h, map[bool]string{true: "hears ", false: "misses "}[live]+e.cable.String())
	h.agent.SetLive(h.network.now, e.link, live)
	if !live {
		e.hangUp(h.network.random.IntN(2) == 0)
	}
	h.poll()
}

// refreshEcho matters only to an agent that has no channel to learn from.
func (e *end) refreshEcho() {
	n := e.host.network
	if e.channel != 0 {
		return
	}
	n.after(n.upTo(detection), func() {
		if e.host.IsRunning() && e.answered() {
			e.host.agent.SetEcho(e.link, e.far.host.held())
			e.host.poll()
		}
	})
}

func (c *Cable) dial() {
	a := c.ends[0]
	b := c.ends[1]
	c.dialling = false
	if !c.works() || !a.host.IsRunning() || !b.host.IsRunning() || a.channel != 0 && a.channel == b.channel {
		return
	}
	c.network.tracef(c, "has a new channel")
	c.channels++
	c.excused = c.isExcused()
	c.muteSince = 0
	for _, e := range c.ends {
		e.admit()
	}
	for _, e := range c.ends {
		if e.host.IsRunning() {
			e.host.poll()
		}
	}
	c.review()
}

func (e *end) admit() {
	h := e.host
	now := h.network.now
	if id := e.cable.linkID(); e.link != id {
		h.agent.RemoveLink(now, e.link)
		e.forget()
		e.link = id
		e.peer = e.far.host.id
		h.agent.AddLink(now, e.link, e.peer, false)
	}
	e.channel = e.cable.channels
	h.agent.SetChannel(now, e.link, true)
}

// recall gives an agent that starts the link that the last one had.
func (e *end) recall() {
	if e.link != 0 {
		e.host.agent.AddLink(e.host.network.now, e.link, e.peer, e.live)
		e.open = mesh.Held{}
		if e.live {
			e.open = e.host.saved.Open[e.link].Plans
		}
	}
	e.cable.review()
}

func (e *end) forget() {
	e.link = 0
	e.live = false
	e.open = mesh.Held{}
	e.cable.disturbedAt = e.host.network.now
}

// hangUp closes the channel at this end. The far end hears of it, or times out.
func (e *end) hangUp(heard bool) {
	c := e.cable
	n := c.network
	closed := e.channel
	if closed == 0 {
		return
	}
	e.channel = 0
	if c.muteSince == 0 {
		c.muteSince = n.now
	}
	if e.host.IsRunning() {
		e.host.agent.SetChannel(n.now, e.link, false)
		e.refreshEcho()
	}
	delay := idleTimeout
	if heard && c.works() {
		delay = c.delay
	}
	n.after(delay, func() {
		if e.far.channel == closed {
			e.far.hangUp(false)
			e.far.host.poll()
		}
	})
	c.review()
}

func (e *end) send(m *mesh.Message) {
	n := e.host.network
	n.Messages++
	if n.Encode {
		var err error
		m, err = mesh.Decode(m.Encode())
		n.violate(err)
	}
	delay := e.cable.delay + n.upTo(e.cable.delay)
	if n.random.Float64() < n.Loss {
		delay += n.upTo(resend)
	}
	e.far.inbound = append(e.far.inbound, parcel{e.channel, n.now + delay, m})
	n.after(delay, e.far.deliver)
}

func (e *end) deliver() {
	n := e.host.network
	for len(e.inbound) > 0 && e.inbound[0].at <= n.now && e.cable.works() {
		next := e.inbound[0]
		e.inbound[0] = parcel{}
		e.inbound = e.inbound[1:]
		if next.channel == e.channel {
			e.host.agent.Receive(n.now, e.link, next.message)
			e.host.poll()
		}
	}
}
