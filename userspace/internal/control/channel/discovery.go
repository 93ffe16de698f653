package channel

import (
	"maps"
	"time"
)

const (
	// Hellos to a path come at intervals that double between these.
	firstHello    = 25 * time.Millisecond
	slowestHello  = 5 * time.Second
	slowestRedial = time.Second // for a neighbour that has been lost

	// invitation is how long after its hello a sender's handshake is let in.
	invitation = 10 * time.Second
	// maxSenders bounds the table of those that have said hello.
	maxSenders = 4096
)

// A contact is another agent, as heard one way. There is one channel to each.
type contact struct {
	instance uint64
	ifindex  int // on Ethernet
	mac      [6]byte
	ipv6     bool // over UDP
}

func contactAt(path Path, instance uint64) contact {
	if path.IsUDP() {
		return contact{instance: instance, ipv6: path.Remote.Addr().Is6()}
	}
	return contact{instance: instance, ifindex: path.Ifindex, mac: path.MAC}
}

type acquaintance struct {
	sequence uint64
	heardAt  time.Duration
	channel  uint64 // that is open, or 0
	lost     uint64 // the one before
	dialling bool
}

type sender struct {
	contact contact
	heardAt time.Duration
}

type outgoing struct {
	to    Path
	hello hello
}

type schedule struct {
	due, interval time.Duration
}

// discovery decides when to say hello, and when to dial. It has no sockets and no clock.
// Of two agents that have heard each other, the one with the lower instance dials.
type discovery struct {
	instance uint64
	sequence uint64
	known    map[contact]*acquaintance
	senders  map[Path]sender // by their address alone
	sought   map[Path]*schedule
}

func newDiscovery(instance uint64) *discovery {
	return &discovery{
		instance: instance,
		known:    map[contact]*acquaintance{},
		senders:  map[Path]sender{},
		sought:   map[Path]*schedule{},
	}
}

// addressOf leaves out what a UDP sender does not choose.
func addressOf(path Path) Path {
	if path.IsUDP() {
		return Path{Remote: path.Remote}
	}
	return path
}

// seek replaces the paths on which to say hello. New ones are due at once.
func (d *discovery) seek(paths []Path) {
	old := d.sought
	d.sought = map[Path]*schedule{}
	for _, path := range paths {
		d.sought[addressOf(path)] = old[addressOf(path)]
		if old[addressOf(path)] == nil {
			d.sought[addressOf(path)] = &schedule{}
		}
	}
}

// hurry starts a path's hellos afresh, since it may have begun to work.
func (d *discovery) hurry(path Path) {
	if s := d.sought[addressOf(path)]; s != nil {
		*s = schedule{}
	}
}

// poll returns the hellos that are due, and when the next is.
func (d *discovery) poll(now time.Duration) (hellos []outgoing, next time.Duration) {
	next = now + time.Hour
	for path, s := range d.sought {
		last, heard := d.senders[path]
		if heard && d.known[last.contact].channel != 0 {
			continue
		}
		if now >= s.due {
			hellos = append(hellos, outgoing{path, d.helloTo(last.contact)})
			slowest := slowestHello
			if heard {
				slowest = slowestRedial
			}
			s.interval = min(max(2*s.interval, firstHello), slowest)
			s.due = now + s.interval
		}
		next = min(next, s.due)
	}
	return hellos, next
}

func (d *discovery) helloTo(c contact) hello {
	d.sequence++
	h := hello{Instance: d.instance, Sequence: d.sequence, Heard: c.instance}
	if known := d.known[c]; known != nil {
		h.Lost = known.lost
	}
	return h
}

// hear takes a hello that a secret has vouched for. It returns an answer, or says to dial,
// or neither.
func (d *discovery) hear(now time.Duration, path Path, h hello) (answer *hello, dial bool, err error) {
	if h.Instance == d.instance {
		return nil, false, nil // two of this host's interfaces share a switch
	}
	c := contactAt(path, h.Instance)
	known := d.known[c]
	if known != nil && h.Sequence <= known.sequence {
		return nil, false, Replayed
	}
	if !d.makeRoom(now, path) {
		return nil, false, Flood
	}
	known = d.known[c]
	if known == nil {
		known = &acquaintance{}
		d.known[c] = known
	}
	known.sequence = h.Sequence
	known.heardAt = now
	d.senders[addressOf(path)] = sender{c, now}

	forThisAgent := h.Heard == d.instance
	switch {
	case known.channel != 0 && (!forThisAgent || h.Lost != known.channel):
		return nil, false, nil
	case forThisAgent && d.instance < h.Instance:
		dial = !known.dialling
		known.dialling = true
		return nil, dial, nil
	default:
		return new(d.helloTo(c)), false, nil
	}
}

// makeRoom forgets, when the tables are full, those who have no channel and have been quiet.
func (d *discovery) makeRoom(now time.Duration, path Path) bool {
	_, listed := d.senders[addressOf(path)]
	full := func() bool { return len(d.known) >= maxSenders || !listed && len(d.senders) >= maxSenders }
	if !full() {
		return true
	}
	maps.DeleteFunc(d.known, func(_ contact, a *acquaintance) bool {
		return a.channel == 0 && !a.dialling && now-a.heardAt > invitation
	})
	maps.DeleteFunc(d.senders, func(_ Path, s sender) bool {
		return d.known[s.contact] == nil || d.known[s.contact].channel == 0 && now-s.heardAt > invitation
	})
	return !full()
}

// invites reports whether a sender's packets may reach QUIC.
func (d *discovery) invites(now time.Duration, path Path) bool {
	last, heard := d.senders[addressOf(path)]
	return heard && (now-last.heardAt < invitation || d.known[last.contact].channel != 0)
}

func (d *discovery) dialled(c contact) {
	if known := d.known[c]; known != nil {
		known.dialling = false
	}
}

func (d *discovery) opened(c contact, channel uint64) {
	if d.known[c] == nil {
		d.known[c] = &acquaintance{}
	}
	d.known[c].channel = channel
}

func (d *discovery) closed(c contact, channel uint64) {
	if known := d.known[c]; known != nil && known.channel == channel {
		known.channel = 0
		known.lost = channel
	}
}
