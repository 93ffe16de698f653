package geocast

import (
	"slices"
	"time"
)

// askEvery is how often a router that has missed a change asks for the table.
const askEvery = Interval / 2

// inbound is what a session knows of the neighbour's table.
type inbound struct {
	heardAt     time.Duration
	heardDigest uint64 // of the link's routes
	partial     []Route
	nextPart    uint16
	behind      bool
	askDue      time.Duration
}

func (in *inbound) forgetParts() {
	in.partial = nil
	in.nextPart = 0
}

// Receive takes a frame, and may return an answer. An error is a Refusal.
func (r *Router) Receive(now time.Duration, frame []byte) ([]Outgoing, error) {
	h, body, err := open(r.key, frame)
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
		return []Outgoing{r.frame(port, h.Nonce, nonces, 0, nil)}, nil
	case h.Echo != s.nonce && (h.Parts > 0 || h.is(changes)):
		return []Outgoing{r.frame(port, h.Nonce, nonces, 0, nil)}, Replayed
	case h.Echo != s.nonce || h.Sequence <= s.highest:
		return nil, Replayed
	case h.Parts > 0:
		err = r.hearPart(now, port, h, body)
	case h.is(changes):
		err = r.hearChanges(now, port, body)
	case h.is(listening):
		s.heardAt = now
	case h.is(repeat):
		s.oweTable()
	}
	if err != nil {
		return nil, err
	}
	if len(r.Links[port].Routes) == 0 || s.highest == 0 {
		s.heardAt = now
	}
	s.accept(h)
	return nil, nil
}

// accept notes what a fresh frame says of its sender.
func (s *session) accept(h frameHeader) {
	// A neighbour that has just learnt this router's nonce, or has a new one, may lack its table.
	if s.theirs != h.Nonce || s.highest == 0 {
		s.oweTable()
	}
	if s.theirs != h.Nonce {
		s.takesChanges = false
		s.listens = false
	}
	if h.is(listening) && !s.listens {
		s.listens = true
		s.oweTable()
	}
	if h.Parts == 0 && h.Part != plainNonces {
		s.takesChanges = true
	}
	s.theirs = h.Nonce
	s.highest = h.Sequence
}

// hearPart takes a part of a whole table.
func (r *Router) hearPart(now time.Duration, port int, h frameHeader, body []byte) error {
	s := &r.sessions[port]
	routes, err := decode(body, h.Sender)
	if err != nil {
		return err
	}
	if h.Part > 0 && (h.Part != s.nextPart || h.Sequence != s.highest+1) {
		s.forgetParts() // an earlier part was lost, so the rest only shows that the sender lives
		return nil
	}
	if h.Part > 0 {
		routes = append(s.partial, routes...)
	}
	if len(routes) > MaxRouters {
		return Oversized
	}
	if h.Part == 0 && len(r.Links[port].Routes) == 0 && !s.takesChanges {
		s.oweTable() // the first release cannot ask, and may have lost this router's too
	}
	s.partial = routes
	s.nextPart = h.Part + 1
	if s.nextPart >= h.Parts {
		r.learn(port, routes)
		s.forgetParts()
		s.behind = false
		s.heardAt = now
	}
	return nil
}

// hearChanges takes them only if they lead to the sender's table. So the routes of a link
// are always ones that the neighbour has had together.
func (r *Router) hearChanges(now time.Duration, port int, body []byte) error {
	s := &r.sessions[port]
	link := &r.Links[port]
	theirs, routes, err := decodeChanges(body, link.Neighbour)
	if err != nil {
		return err
	}
	digest := s.heardDigest
	size := len(link.Routes)
	for origin, route := range routes {
		old := link.Routes[origin]
		digest += route.digest() - old.digest()
		size += min(len(route.Path), 1) - min(len(old.Path), 1)
	}
	if size > MaxRouters {
		return Oversized
	}
	s.behind = digest != theirs
	if s.behind {
		return nil
	}
	s.heardAt = now
	for origin, route := range routes {
		r.setRoute(port, origin, route)
	}
	return nil
}

// learn replaces all the routes of a link.
func (r *Router) learn(port int, routes []Route) {
	heard := make(map[ID]Route, len(routes))
	for _, route := range routes {
		heard[route.Path[0]] = route
	}
	for origin := range r.Links[port].Routes {
		r.setRoute(port, origin, heard[origin])
	}
	for origin, route := range heard {
		r.setRoute(port, origin, route)
	}
}

// setRoute takes one with no path for a withdrawal.
func (r *Router) setRoute(port int, origin ID, route Route) {
	link := &r.Links[port]
	old := link.Routes[origin]
	if route.equal(old) || r.sessions[port].leaf && len(route.Path) > 1 {
		return
	}
	r.sessions[port].heardDigest += route.digest() - old.digest()
	r.noteChange(origin)
	switch {
	case route.Path == nil:
		delete(link.Routes, origin)
	case link.Routes == nil:
		link.Routes = map[ID]Route{origin: route}
	default:
		link.Routes[origin] = route
	}
}

func (s *session) wouldAsk() bool { return s.behind && s.takesChanges }

func (r *Router) askAgain(now time.Duration, port int) []Outgoing {
	s := &r.sessions[port]
	if !s.wouldAsk() || now < s.askDue {
		return nil
	}
	s.askDue = now + askEvery
	return []Outgoing{r.frame(port, s.theirs, repeat, 0, nil)}
}
