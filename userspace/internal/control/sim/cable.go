package sim

import (
	"slices"
	"time"

	"github.com/spinney-net/spinney/internal/datagram"
	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const (
	detection   = 40 * time.Millisecond  // of a change by the probes, at most
	resend      = 200 * time.Millisecond // of a lost message, at most
	idleTimeout = 10 * time.Second       // of a channel whose far end has gone without a word
)

// A Cable joins two hosts.
type Cable struct {
	network *Network
	ends    [2]*end
	number  int
	delay   time.Duration
	udp     bool   // its first end calls the second, through a NAT
	mapping uint16 // the port that the NAT gives it
	cut     bool
	narrow  bool // hellos cross it, and handshakes do not
	mtu     int  // see SetMTU

	disturbedAt time.Duration // by a fault
	openedAt    time.Duration // when an end last began to use it
	excused     bool          // it was mute for so long that a change may have passed it by
}

// An end is what one host knows of a cable.
type end struct {
	host  *Host
	cable *Cable
	far   *end

	link ids.Link // 0 until it is admitted
	peer ids.Host
	way  datagram.Path
	live bool
	open mesh.Held // in the kernel
	mtu  int       // likewise; 0 for the key's

	certificate *identity.Certificate // that the far end has shown

	channel channel
	inbound []parcel     // in order
	said    mesh.Holding // in the agent's last message
}

// A channel has the number 0 if there is none.
type channel struct {
	number   uint64
	path     datagram.Path
	instance uint64 // of the far agent
}

type parcel struct {
	channel     uint64
	at          time.Duration
	message     *mesh.Message
	revocations []*identity.Revocation // in place of that
}

func (n *Network) connect(a, b *Host) {
	c := &Cable{network: n, number: len(n.Cables), delay: n.upTo(n.Delay), mapping: 1}
	isParallel := slices.ContainsFunc(a.ends, func(e *end) bool { return e.far.host == b })
	c.udp = !isParallel && n.random.Float64() < n.UDP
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

// Rebind makes the NAT of a UDP link forget it, and give it another port.
func (c *Cable) Rebind() {
	if c.udp {
		c.network.tracef(c, "has another port")
		c.mapping++
		c.disturb()
		for _, e := range c.ends {
			dead := e.channel.number
			c.network.after(idleTimeout, func() { e.host.whenAwake(func() { e.lose(dead, false) }) })
		}
	}
}

// SetNarrow lets hellos cross the cable and no handshake, or ends that.
func (c *Cable) SetNarrow(narrow bool) { c.narrow = narrow }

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
	for _, e := range c.ends {
		if !c.udp && c.works() && e.host.isAwake() { // its carrier is back
			e.hurry(datagram.Broadcast(c.number + 1))
		}
	}
}

func (e *end) hurry(path datagram.Path) {
	e.host.discovery.Hurry(path)
	e.host.sayHellos()
}

// review lets the probes find out how things now stand.
func (c *Cable) review() {
	n := c.network
	for _, e := range c.ends {
		n.after(n.upTo(detection), e.probe)
		if len(e.inbound) > 0 {
			n.after(n.upTo(resend), e.deliver)
		}
	}
}

func (e *end) answered() bool {
	return e.cable.works() && e.link == e.cable.linkID() && e.far.link == e.link &&
		e.way == e.path() && e.far.way == e.far.path() && e.cable.isWideEnough()
}

func (e *end) probe() {
	e.setLive(e.answered())
	e.refreshEcho()
}

func (e *end) setLive(live bool) {
	h := e.host
	if !h.isAwake() || e.link == 0 || e.live == live {
		return
	}
	e.live = live
	e.cable.disturbedAt = h.network.now
	h.network.tracef(h, map[bool]string{true: "hears ", false: "misses "}[live]+e.cable.String())
	h.agent.SetLive(h.network.now, e.link, live)
	if !live {
		e.hangUp(h.network.random.IntN(2) == 0)
	}
	if e.channel.number == 0 {
		e.hurry(e.way)
	}
	h.poll()
}

// refreshEcho matters only to an agent that has no channel to learn from.
func (e *end) refreshEcho() {
	n := e.host.network
	if e.channel.number != 0 {
		return
	}
	n.after(n.upTo(detection), func() {
		if e.host.isAwake() && e.answered() {
			e.host.agent.SetEcho(e.link, e.far.host.held())
			e.host.poll()
		}
	})
}

// recall gives an agent that starts the link that the last one had.
func (e *end) recall() {
	if e.link != 0 {
		e.host.agent.AddLink(e.host.network.now, e.link, e.peer, e.far.host.Name, e.live)
		e.host.agent.SetCertificate(e.link, e.certificate)
		e.open = mesh.Held{}
		if e.live {
			e.open = e.host.saved.Open[e.link].Plans
		}
	}
	e.cable.review()
}

func (e *end) forget() {
	e.link = 0
	e.certificate = nil
	e.way = datagram.Path{}
	e.live = false
	e.open = mesh.Held{}
	e.cable.disturbedAt = e.host.network.now
}

// hangUp closes the channel at this end. The far end hears of it, or times out.
func (e *end) hangUp(heard bool) {
	c := e.cable
	n := c.network
	h := e.host
	closed := e.channel
	if closed.number == 0 {
		return
	}
	e.channel = channel{}
	c.noteMute()
	if h.IsRunning() {
		h.agent.SetChannel(n.now, e.link, false)
		h.discovery.Closed(closed.path, closed.instance, closed.number)
		h.sayHellos()
		e.refreshEcho()
	}
	heard = heard && c.works() && closed.path == e.path()
	delay := idleTimeout
	if heard {
		delay = c.delay
	}
	n.after(delay, func() { e.far.host.whenAwake(func() { e.far.lose(closed.number, heard) }) })
	c.review()
}

// lose ends a channel that the far end has closed.
func (e *end) lose(number uint64, heard bool) {
	if number == 0 || e.channel.number != number {
		return
	}
	if !heard {
		e.far.host.blamed++
		e.host.agent.LoseChannel(e.host.network.now, e.link)
	}
	e.hangUp(false)
	e.host.poll()
}

func (e *end) send(m *mesh.Message) {
	n := e.host.network
	n.Messages++
	e.said = m.Holding
	if e.host.tamper != nil {
		e.host.tamper(m)
	}
	var err error
	if e.host.Released || e.far.host.Released {
		m, err = asReleased(m)
	}
	if e.far.channel.number == e.channel.number {
		n.violate(err)
	}
	if n.Encode {
		data := m.Encode()
		n.Bytes += len(data)
		m, err = mesh.Decode(data)
		n.violate(err)
	}
	e.post(parcel{message: m})
}

func (e *end) post(p parcel) {
	n := e.host.network
	delay := e.cable.delay + n.upTo(e.cable.delay)
	if n.random.Float64() < n.Loss {
		delay += n.upTo(resend)
	}
	p.channel = e.channel.number
	p.at = n.now + delay
	e.far.inbound = append(e.far.inbound, p)
	n.after(delay, e.far.deliver)
}

func (e *end) deliver() {
	n := e.host.network
	for len(e.inbound) > 0 && e.inbound[0].at <= n.now && e.cable.works() && !e.host.hung {
		next := e.inbound[0]
		e.inbound[0] = parcel{}
		e.inbound = e.inbound[1:]
		if next.channel == e.channel.number && e.channel.path == e.path() {
			e.receive(next)
		}
	}
}

func (e *end) receive(p parcel) {
	if p.message != nil {
		e.host.agent.Receive(e.host.network.now, e.link, p.message)
	} else {
		e.host.obey(p.revocations)
	}
	e.host.poll()
}
