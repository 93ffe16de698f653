package geocast

import (
	"cmp"
	"slices"
	"time"
)

// The paper's timers. Changes are also sent at once.
const (
	Interval = 500 * time.Millisecond
	Expiry   = 2 * time.Second
)

// A Router runs the advertisement protocol. It has no sockets and no clock.
//
// A neighbour gets the whole table once, and after that only changes, with a digest. If those
// do not lead to the digest, it asks for the table again.
//
// A frame is fresh if it echoes the receiver's nonce for that link, and has a higher
// sequence number than the last. So no clocks need agree, and nothing is stored.
type Router struct {
	Table
	Version uint64 // rises whenever the table changes

	// Patience is how long a silent neighbour's routes last while its link is up, if not the Expiry.
	Patience time.Duration
	// ListenUntil keeps a router that has restarted from advertising before that time, unless it has
	// heard all its neighbours. They would take its empty table for a withdrawal of its last run's.
	ListenUntil time.Duration
	Leaf        bool // it offers no route but its own

	key      []byte
	random   func() uint64
	sequence uint64
	stirred  time.Duration   // when the table last changed
	sessions []session       // by port
	changed  map[ID]struct{} // the routers whose routes have, since the last Poll
}

type session struct {
	up            bool
	nonce, theirs uint64
	highest       uint64 // of their sequence numbers
	takesChanges  bool   // it is not of the first release
	listens       bool   // it has restarted, and may have waited for this router's table
	leaf          bool   // no route but its own is taken
	inbound
	outbound
}

// An Outgoing frame is for the neighbour at a port. It starts where a header would.
type Outgoing struct {
	Port  int
	Frame []byte
}

// NewRouter makes a router with no links. If its sequence numbers start above
// those of its last run, as a clock's would, its neighbours hear it at once, and
// otherwise after the Expiry.
func NewRouter(self ID, key []byte, firstSequence uint64, random func() uint64) *Router {
	return &Router{
		Table:    Table{Self: self},
		Version:  1,
		key:      key,
		random:   random,
		sequence: firstSequence,
		changed:  map[ID]struct{}{},
	}
}

// SetCoverage says what this router covers, if anything.
func (r *Router) SetCoverage(coverage *Area) {
	if !sameArea(r.Coverage, coverage) {
		r.Coverage = coverage
		r.noteChange(r.Self)
	}
}

func sameArea(a, b *Area) bool { return a == b || a != nil && b != nil && *a == *b }

func (r *Router) noteChange(origin ID) {
	r.changed[origin] = struct{}{}
	r.Version++
}

// SetLink says who is at a port, and whether the link is up.
func (r *Router) SetLink(port int, neighbour ID, up bool) {
	for len(r.Links) <= port {
		r.Links = append(r.Links, Link{})
		r.sessions = append(r.sessions, session{})
	}
	s := &r.sessions[port]
	if r.Links[port].Neighbour != neighbour {
		r.learn(port, nil)
		r.Links[port].Neighbour = neighbour
		*s = session{nonce: r.random()}
	}
	if s.up != up {
		r.learn(port, nil)
		s.up = up
		s.behind = true
		s.askDue = 0
		s.oweTable()
	}
}

// SetLeaf says whether the neighbour at a port that has been set is one.
func (r *Router) SetLeaf(port int, leaf bool) {
	if r.sessions[port].leaf != leaf {
		r.learn(port, nil)
		r.sessions[port].leaf = leaf
		r.sessions[port].behind = true
	}
}

// HeardAll reports whether the neighbour on every live link has advertised.
func (r *Router) HeardAll() bool {
	for port, s := range r.sessions {
		if s.up && len(r.Links[port].Routes) == 0 {
			return false
		}
	}
	return true
}

// Poll expires what has not been heard again, and returns the frames that are due.
// It asks to be called again by next, and after any other call.
func (r *Router) Poll(now time.Duration) (out []Outgoing, next time.Duration) {
	next = now + Interval
	for port := range r.sessions {
		next = min(next, r.expire(now, port))
	}
	if r.ListenUntil != 0 {
		next = min(next, now+stillness)
		r.listen(now)
	}
	for port := range r.sessions {
		if s := &r.sessions[port]; s.up {
			out = append(out, r.advertise(now, port)...)
			out = append(out, r.askAgain(now, port)...)
			next = min(next, s.due)
			if s.wouldAsk() {
				next = min(next, s.askDue)
			}
		}
	}
	clear(r.changed)
	return out, next
}

// stillness is long enough for routes to cross several routers that are all listening.
const stillness = 200 * time.Millisecond

// listen ends that when the table is whole. A neighbour that listens too may have told only what it has heard so far.
func (r *Router) listen(now time.Duration) {
	if len(r.changed) > 0 {
		r.stirred = now
	}
	settled := now >= r.stirred+stillness || !slices.ContainsFunc(r.sessions, func(s session) bool { return s.listens })
	if len(r.Links) > 0 && r.HeardAll() && settled || now >= r.ListenUntil {
		r.ListenUntil = 0
	}
}

// expire returns when it may next have anything to do.
func (r *Router) expire(now time.Duration, port int) time.Duration {
	s := &r.sessions[port]
	if s.highest != 0 && now >= s.heardAt+Expiry {
		s.nonce = r.random()
		s.highest = 0
		s.forgetParts()
	}
	last := s.heardAt + cmp.Or(r.Patience, Expiry)
	if now >= last {
		r.learn(port, nil)
	}
	switch {
	case s.highest != 0:
		return s.heardAt + Expiry
	case now < last:
		return last
	default:
		return now + Interval
	}
}

func (r *Router) frame(port int, echo uint64, part, parts int, body []byte) Outgoing {
	r.sequence++
	return Outgoing{port, seal(r.key, frameHeader{
		Sender: r.Self, Receiver: r.Links[port].Neighbour, Nonce: r.sessions[port].nonce, Echo: echo,
		Sequence: r.sequence, Part: uint16(part), Parts: uint16(parts),
	}, body)}
}
