// Package suspect finds out, at an ingress, which destinations are dead. A packet that has
// come back undelivered proves nothing, since a search can fail where there is a path. So it
// only starts a round of probes, each of another flow, and all of those must come back too.
// A probe that arrives is not answered, so a node of any release counts as alive.
//
// The package has no sockets and no clock.
package suspect

import (
	"net/netip"
	"time"
)

const (
	firstRound = 8 // probes
	laterRound = 2
	// While packets are being refused, a destination is probed this often. Its mark lasts
	// a little over two rounds, and that long after it has come back.
	roundEvery = 350 * time.Millisecond
	markFor    = 800 * time.Millisecond
	// forgetAfter is how long a round may take.
	forgetAfter = 2 * time.Second

	maxSuspects = 256
	maxWaiting  = 8
)

// A Position is a destination's in the active plan.
type Position uint32

// An Ingress does what the list decides.
type Ingress interface {
	// Probe sends a packet for an address that comes back, with its number, if it finds no path.
	Probe(to netip.Addr, number uint16)
	// Mark makes the ingress refuse packets until a time. It says if the mark is a new one.
	Mark(p Position, to netip.Addr, until time.Duration, isNew bool)
	// Used reports whether a packet has been refused since the last call.
	Used(p Position) bool
	// Refuse answers the sender of a packet, as a mark would have.
	Refuse(packet []byte)
}

// A List is the destinations under suspicion.
type List struct {
	Ingress
	numbered uint16
	suspects map[Position]*suspect
}

type suspect struct {
	address     netip.Addr
	roundAt     time.Duration
	out         map[uint16]bool // the round's probes that have not come back
	markedUntil time.Duration
	waiting     [][]byte // packets whose senders have not been told
}

// Empty reports whether nothing is suspected, and so nothing marked.
func (l *List) Empty() bool { return len(l.suspects) == 0 }

// Clear forgets all, since the positions have changed.
func (l *List) Clear() { l.suspects = nil }

// Returned takes a host's packet that has come back.
func (l *List) Returned(now time.Duration, p Position, to netip.Addr, packet []byte) {
	s := l.suspects[p]
	switch {
	case s != nil && now < s.markedUntil:
		l.Refuse(packet)
		return
	case s == nil && len(l.suspects) >= maxSuspects:
		return
	case s == nil || now >= s.roundAt+roundEvery && len(s.out) == 0 || now >= s.roundAt+forgetAfter/2:
		s = &suspect{address: to}
		if l.suspects == nil {
			l.suspects = map[Position]*suspect{}
		}
		l.suspects[p] = s
		l.startRound(now, s, firstRound)
	}
	if len(s.waiting) < maxWaiting {
		s.waiting = append(s.waiting, packet)
	}
}

func (l *List) startRound(now time.Duration, s *suspect, probes int) {
	s.roundAt = now
	s.out = map[uint16]bool{}
	for range probes {
		l.numbered++
		s.out[l.numbered] = true
		l.Probe(s.address, l.numbered)
	}
}

// ProbeReturned takes one of the list's own probes.
func (l *List) ProbeReturned(now time.Duration, p Position, number uint16) {
	s := l.suspects[p]
	if s == nil || !s.out[number] {
		return
	}
	delete(s.out, number)
	if len(s.out) > 0 {
		return
	}
	l.Mark(p, s.address, now+markFor, s.markedUntil == 0)
	s.markedUntil = now + markFor
	for _, packet := range s.waiting {
		l.Refuse(packet)
	}
	s.waiting = nil
}

// Poll must be called several times a round, unless the list is empty.
func (l *List) Poll(now time.Duration) {
	for p, s := range l.suspects {
		switch {
		case now >= s.roundAt+forgetAfter && now >= s.markedUntil:
			delete(l.suspects, p)
		case now < s.markedUntil && now >= s.roundAt+roundEvery && l.Used(p):
			l.startRound(now, s, laterRound)
		}
	}
}
