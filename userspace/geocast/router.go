package geocast

import (
	"bytes"
	"maps"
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
// A frame is fresh if it echoes the receiver's nonce for that link, and has a higher
// sequence number than the last. So no clocks need agree, and nothing is stored.
type Router struct {
	Table
	Version uint64 // rises whenever the table changes

	key      []byte
	random   func() uint64
	sequence uint64
	sessions []session // by port
}

type session struct {
	up            bool
	nonce, theirs uint64
	highest       uint64 // of their sequence numbers
	heardAt       time.Duration
	partial       []Route
	nextPart      uint16

	sent    [][]byte
	version uint64 // of the table, when that was worked out
	due     time.Duration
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
	return &Router{Table: Table{Self: self}, Version: 1, key: key, random: random, sequence: firstSequence}
}

// SetCoverage says what this router covers, if anything.
func (r *Router) SetCoverage(coverage *Area) {
	if !sameArea(r.Coverage, coverage) {
		r.Coverage = coverage
		r.Version++
	}
}

func sameArea(a, b *Area) bool { return a == b || a != nil && b != nil && *a == *b }

// SetLink says who is at a port, and whether the link is up.
func (r *Router) SetLink(port int, neighbour ID, up bool) {
	for len(r.Links) <= port {
		r.Links, r.sessions = append(r.Links, Link{}), append(r.sessions, session{})
	}
	s := &r.sessions[port]
	if r.Links[port].Neighbour != neighbour {
		r.Links[port].Neighbour, *s = neighbour, session{nonce: r.random()}
		r.learn(port, nil)
	}
	if s.up != up {
		s.up, s.due = up, 0
		r.learn(port, nil)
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

func (r *Router) learn(port int, routes []Route) {
	heard := map[ID]Route{}
	for _, route := range routes {
		heard[route.Path[0]] = route
	}
	if !maps.EqualFunc(heard, r.Links[port].Routes, func(a, b Route) bool { return slices.Equal(a.Path, b.Path) && sameArea(a.Coverage, b.Coverage) }) {
		r.Links[port].Routes = heard
		r.Version++
	}
}

// Receive takes a frame, and may return an answer. An error is a Refusal.
func (r *Router) Receive(now time.Duration, frame []byte) ([]Outgoing, error) {
	h, part, err := open(r.key, frame)
	if err != nil {
		return nil, err
	}
	port := slices.IndexFunc(r.Links, func(l Link) bool { return l.Neighbour == h.Sender })
	if port < 0 || h.Receiver != r.Self || !r.sessions[port].up {
		return nil, Stranger
	}
	s := &r.sessions[port]
	switch {
	case h.Echo == 0: // it asks for the nonce
		return []Outgoing{r.frame(port, h.Nonce, 0, 0, nil)}, nil
	case h.Echo != s.nonce && h.Parts > 0:
		return []Outgoing{r.frame(port, h.Nonce, 0, 0, nil)}, Replayed
	case h.Echo != s.nonce || h.Sequence <= s.highest:
		return nil, Replayed
	}
	routes, err := decode(part, h.Sender)
	if h.Part > 0 && h.Part == s.nextPart && h.Sequence == s.highest+1 {
		routes = append(s.partial, routes...)
	} else if h.Part > 0 {
		h.Parts = 0 // an earlier part was lost, so the rest only shows that the sender lives
	}
	if err == nil && len(routes) > MaxRouters {
		err = Oversized
	}
	if err != nil {
		return nil, err
	}
	// A neighbour that has just learnt this router's nonce, or has a new one, lacks its table.
	if s.theirs != h.Nonce || s.highest == 0 || len(r.Links[port].Routes) == 0 && h.Part == 0 && h.Parts > 0 {
		s.due = 0
	}
	s.theirs, s.highest, s.partial, s.nextPart = h.Nonce, h.Sequence, nil, 0
	if h.Part+1 < h.Parts {
		s.partial, s.nextPart = routes, h.Part+1
	} else if h.Parts > 0 {
		r.learn(port, routes)
	}
	if h.Part+1 == h.Parts || len(r.Links[port].Routes) == 0 {
		s.heardAt = now
	}
	return nil, nil
}

// Poll expires what has not been heard again, and returns the frames that are due.
// It asks to be called again by next, and after any other call.
func (r *Router) Poll(now time.Duration) (out []Outgoing, next time.Duration) {
	next = now + Interval
	for port := range r.sessions {
		if s := &r.sessions[port]; s.highest != 0 && now >= s.heardAt+Expiry {
			s.nonce, s.highest, s.partial, s.nextPart = r.random(), 0, nil, 0
			r.learn(port, nil)
		} else if s.highest != 0 {
			next = min(next, s.heardAt+Expiry)
		}
	}
	for port := range r.sessions {
		if r.sessions[port].up {
			out = append(out, r.advertise(now, port)...)
			next = min(next, r.sessions[port].due)
		}
	}
	return out, next
}

func (r *Router) advertise(now time.Duration, port int) (out []Outgoing) {
	s := &r.sessions[port]
	if s.version != r.Version && s.theirs != 0 {
		if parts := encode(r.offers(r.Links[port].Neighbour)); !slices.EqualFunc(parts, s.sent, bytes.Equal) {
			s.sent, s.due = parts, 0
		}
		s.version = r.Version
	}
	if now < s.due {
		return nil
	}
	if s.due = now + Interval; s.theirs == 0 {
		return []Outgoing{r.frame(port, 0, 0, 0, nil)}
	}
	for i, part := range s.sent {
		out = append(out, r.frame(port, s.theirs, i, len(s.sent), part))
	}
	return out
}

func (r *Router) offers(neighbour ID) (routes []Route) {
	for _, origin := range r.Routers() {
		if route, ok := r.offer(origin, neighbour); ok {
			routes = append(routes, route)
		}
	}
	return routes
}

func (r *Router) frame(port int, echo uint64, part, parts int, routes []byte) Outgoing {
	r.sequence++
	return Outgoing{port, seal(r.key, heading{
		Sender: r.Self, Receiver: r.Links[port].Neighbour, Nonce: r.sessions[port].nonce, Echo: echo,
		Sequence: r.sequence, Part: uint16(part), Parts: uint16(parts),
	}, routes)}
}
