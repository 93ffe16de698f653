// Package discovery decides when an agent says hello, whom it dials, and whose handshakes it
// lets in. Of two agents that have heard each other, the one with the lower instance dials.
// It has no sockets and no clock.
package discovery

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/spinney-net/spinney/internal/datagram"
)

const (
	// Hellos to a path come at intervals that double between these.
	firstHello    = 25 * time.Millisecond
	slowestHello  = 5 * time.Second
	slowestRedial = time.Second // for a neighbour that has been lost

	// invitation is how long after a hello, heard or said, that neighbour's handshake is let in.
	invitation = 10 * time.Second
	// maxSenders bounds the table of those that have said hello. At it, new ones are refused.
	maxSenders = 4096
	// mostHellos is more than an agent says in its life.
	mostHellos = 1 << 40
	// overtaken is how many hellos of one IP family may pass one of the other.
	overtaken = 4
)

// The reasons to refuse a hello.
var (
	ErrReplayed = errors.New("the hello is no newer than one before")
	ErrCrowded  = errors.New("too many have said hello")
)

// A Hello says that a member is there, and has no channel to the receiver. It only spares
// hosts the cost of a handshake with strangers: nothing is admitted on its word.
type Hello struct {
	Instance uint64 // of the sender's agent
	Sequence uint64
	Heard    uint64 // the instance that it is meant for, or 0
	Lost     uint64 // the channel to that instance which the sender last had, or 0
}

// An Outgoing hello is one to send.
type Outgoing struct {
	To     datagram.Path
	Hello  Hello
	Second bool // it is to leave by the second port
}

// A Reaction is what to do about a hello.
type Reaction struct {
	Answer *Hello // to send first
	Dial   bool   // and then to call Dialled
}

// A contact is another agent, as heard one way. There is one channel to each.
type contact struct {
	instance uint64
	ifindex  int // on Ethernet
	mac      [6]byte
	ipv6     bool // over UDP
}

func contactAt(path datagram.Path, instance uint64) contact {
	if path.IsUDP() {
		return contact{instance: instance, ipv6: path.Remote.Addr().Is6()}
	}
	return contact{instance: instance, ifindex: path.Ifindex, mac: path.MAC}
}

type acquaintance struct {
	latest   []uint64 // the sequences of its last few hellos, in order
	heardAt  time.Duration
	channel  uint64        // that is open, or 0
	address  datagram.Path // of that
	lost     uint64        // the one before
	dialling bool
}

// A sender is who was last heard at an address.
type sender struct {
	contact      contact
	invitedUntil time.Duration
	saidAt       time.Duration // the latest hello to it
}

type search struct {
	address       datagram.Path
	due, interval time.Duration
}

// A Discovery is one agent's.
type Discovery struct {
	HasSecondPort bool

	instance uint64
	sequence uint64
	known    map[contact]*acquaintance
	senders  map[datagram.Path]*sender // by their address
	searches []*search
	sought   map[datagram.Path]*search // the same, by address
}

// New returns one that has heard nobody, and seeks nobody.
func New(instance uint64) *Discovery {
	return &Discovery{instance: instance, known: map[contact]*acquaintance{}, senders: map[datagram.Path]*sender{}}
}

// Seek replaces the paths on which to say hello. New ones are due at once.
func (d *Discovery) Seek(paths []datagram.Path) {
	old := d.sought
	d.sought = map[datagram.Path]*search{}
	d.searches = nil
	for _, path := range paths {
		address := path.Address()
		if d.sought[address] != nil {
			continue
		}
		s := old[address]
		if s == nil {
			s = &search{address: address}
		}
		d.sought[address] = s
		d.searches = append(d.searches, s)
	}
}

// Seeks reports whether a path is one of them.
func (d *Discovery) Seeks(path datagram.Path) bool { return d.sought[path.Address()] != nil }

// Hurry starts a path's hellos afresh, since it may have begun to work.
func (d *Discovery) Hurry(path datagram.Path) {
	if s := d.sought[path.Address()]; s != nil {
		*s = search{address: s.address}
	}
}

// Poll returns the hellos that are due, and when the next is. It must follow every other change.
func (d *Discovery) Poll(now time.Duration) (hellos []Outgoing, next time.Duration) {
	next = now + time.Hour
	for _, s := range d.searches {
		slowest := slowestHello
		switch known := d.lastHeardAt(s.address); {
		case known == nil:
		case known.channel == 0:
			slowest = slowestRedial
		case known.address == s.address:
			continue
		} // or it has its channel at another address, and somebody else may have this one now
		if now >= s.due {
			hellos = append(hellos, Outgoing{To: s.address, Hello: d.helloTo(now, s.address)})
			// Two that call each other from behind firewalls meet only between the ports that they name.
			if d.HasSecondPort && s.address.IsUDP() && s.interval >= slowestRedial {
				hellos = append(hellos, Outgoing{To: s.address, Hello: d.helloTo(now, s.address), Second: true})
			}
			s.interval = min(max(2*s.interval, firstHello), slowest)
			s.due = now + s.interval
		}
		next = min(next, s.due)
	}
	return hellos, next
}

func (d *Discovery) lastHeardAt(address datagram.Path) *acquaintance {
	if last := d.senders[address]; last != nil {
		return d.known[last.contact]
	}
	return nil
}

// helloTo also invites the neighbour, which may answer by dialling and in no other way.
func (d *Discovery) helloTo(now time.Duration, address datagram.Path) Hello {
	d.sequence++
	h := Hello{Instance: d.instance, Sequence: d.sequence}
	if last := d.senders[address]; last != nil {
		h.Heard = last.contact.instance
		h.Lost = d.known[last.contact].lost
		last.saidAt = now
		last.invitedUntil = now + invitation
	}
	return h
}

// Hear takes another agent's hello that a secret has vouched for. One that is refused changes nothing.
func (d *Discovery) Hear(now time.Duration, path datagram.Path, h Hello) (r Reaction, err error) {
	known, err := d.accept(now, path, h)
	if err != nil {
		return r, err
	}
	forThisAgent := h.Heard == d.instance
	if known.channel != 0 && (!forThisAgent || h.Lost != known.channel) {
		return r, nil
	}
	answer := true
	if forThisAgent && d.instance < h.Instance {
		r.Dial = !known.dialling
		known.dialling = true
		// The neighbour may let a handshake in only from an address whose hello it has lately heard.
		saidAt := d.senders[path.Address()].saidAt
		answer = r.Dial && (saidAt == 0 || now >= saidAt+slowestRedial)
	}
	if answer {
		r.Answer = new(d.helloTo(now, path.Address()))
	}
	return r, nil
}

func (d *Discovery) accept(now time.Duration, path datagram.Path, h Hello) (*acquaintance, error) {
	c := contactAt(path, h.Instance)
	if d.isReplayed(c, h.Sequence) {
		return nil, ErrReplayed
	}
	if !d.makeRoom(now, path) {
		return nil, ErrCrowded
	}
	known := d.acquaint(c)
	known.latest = append(known.latest[max(0, len(known.latest)-overtaken):], h.Sequence)
	known.heardAt = now
	last := d.senders[path.Address()]
	if last == nil || last.contact != c {
		last = &sender{contact: c}
		d.senders[path.Address()] = last
	}
	last.invitedUntil = now + invitation
	return known, nil
}

// isReplayed also knows a hello again that is replayed in the other IP family.
func (d *Discovery) isReplayed(c contact, sequence uint64) bool {
	// The difference wraps, so a number that is absurdly high does not outrank the real ones.
	isNoLaterThan := func(heard uint64) bool { return heard-sequence < mostHellos }
	if known := d.known[c]; known != nil && len(known.latest) > 0 && isNoLaterThan(known.latest[len(known.latest)-1]) {
		return true
	}
	c.ipv6 = !c.ipv6
	other := d.known[c]
	if other == nil {
		return false
	}
	return slices.Contains(other.latest, sequence) || len(other.latest) > overtaken && isNoLaterThan(other.latest[0])
}

func (d *Discovery) acquaint(c contact) *acquaintance {
	if d.known[c] == nil {
		d.known[c] = &acquaintance{}
	}
	return d.known[c]
}

// makeRoom forgets, when the tables are full, those who have no channel and have been quiet.
func (d *Discovery) makeRoom(now time.Duration, path datagram.Path) bool {
	isFull := func() bool {
		return len(d.known) >= maxSenders || d.senders[path.Address()] == nil && len(d.senders) >= maxSenders
	}
	if !isFull() {
		return true
	}
	maps.DeleteFunc(d.known, func(_ contact, a *acquaintance) bool {
		return a.channel == 0 && !a.dialling && now-a.heardAt > invitation
	})
	maps.DeleteFunc(d.senders, func(address datagram.Path, _ *sender) bool {
		return d.lastHeardAt(address) == nil || !d.Invites(now, address)
	})
	return !isFull()
}

// Invites reports whether a sender's packets may reach the handshake, or its channel.
func (d *Discovery) Invites(now time.Duration, path datagram.Path) bool {
	last := d.senders[path.Address()]
	if last == nil {
		return false
	}
	known := d.known[last.contact]
	return now < last.invitedUntil || known.channel != 0 && known.address == path.Address()
}

// Dialled says that the handshake which a Reaction asked for has ended, well or badly.
func (d *Discovery) Dialled(path datagram.Path, instance uint64) {
	if known := d.known[contactAt(path, instance)]; known != nil {
		known.dialling = false
	}
}

// Opened says that a channel to an agent has, whoever dialled.
func (d *Discovery) Opened(path datagram.Path, instance, channel uint64) {
	known := d.acquaint(contactAt(path, instance))
	known.channel = channel
	known.address = path.Address()
}

// Closed says that it has.
func (d *Discovery) Closed(path datagram.Path, instance, channel uint64) {
	if known := d.known[contactAt(path, instance)]; known != nil && known.channel == channel {
		known.channel = 0
		known.lost = channel
	}
}
