package geocast

import (
	"encoding/binary"
	"maps"
	"slices"
	"time"
)

// outbound is what a session has told the neighbour.
type outbound struct {
	offered    map[ID]Route // nil if it is owed the whole table
	sentDigest uint64
	due        time.Duration
}

func (out *outbound) oweTable() { *out = outbound{} }

func (r *Router) advertise(now time.Duration, port int) []Outgoing {
	s := &r.sessions[port]
	mayTell := s.theirs != 0 && (r.ListenUntil == 0 || s.listens)
	var out []Outgoing
	if r.ListenUntil != 0 && s.theirs != 0 && now >= s.due {
		out = append(out, r.frame(port, s.theirs, listening, 0, nil))
	}
	switch {
	case mayTell && s.offered == nil:
		s.offered = map[ID]Route{}
		r.revise(port, r.Routers())
		out = append(out, r.wholeTable(port)...)
	case mayTell:
		out = append(out, r.tellChanges(port, now >= s.due)...)
	case s.theirs == 0 && now >= s.due:
		out = append(out, r.frame(port, 0, nonces, 0, nil))
	}
	if len(out) > 0 {
		s.due = now + Interval
	}
	return out
}

// tellChanges sends something if there are any, or if a sign of life is due.
func (r *Router) tellChanges(port int, due bool) (out []Outgoing) {
	s := &r.sessions[port]
	bodies := r.revise(port, slices.Sorted(maps.Keys(r.changed)))
	switch {
	case len(bodies) == 0 && !due:
		return nil
	case !s.takesChanges:
		return r.wholeTable(port)
	case len(bodies) == 0:
		bodies = [][]byte{binary.BigEndian.AppendUint64(nil, s.sentDigest)}
	}
	for _, body := range bodies {
		out = append(out, r.frame(port, s.theirs, changes, 0, body))
	}
	return out
}

// revise works out the offers for some routers again, and returns the bodies of the frames that would say so.
func (r *Router) revise(port int, origins []ID) (bodies [][]byte) {
	s := &r.sessions[port]
	for _, origin := range origins {
		route, offered := r.offer(origin, r.Links[port].Neighbour)
		offered = offered && (!r.Leaf || origin == r.Self)
		if !offered {
			route = Route{}
		}
		old := s.offered[origin]
		if route.equal(old) {
			continue
		}
		s.sentDigest += route.digest() - old.digest()
		s.offered[origin] = route
		if !offered {
			delete(s.offered, origin)
		}
		change := appendChange(nil, origin, route)
		if len(bodies) == 0 || len(bodies[len(bodies)-1])+len(change) > partSize {
			bodies = append(bodies, make([]byte, digestSize))
		}
		last := &bodies[len(bodies)-1]
		*last = append(*last, change...)
		binary.BigEndian.PutUint64(*last, s.sentDigest)
	}
	return bodies
}

func (r *Router) wholeTable(port int) (out []Outgoing) {
	s := &r.sessions[port]
	var routes []Route
	for _, origin := range slices.Sorted(maps.Keys(s.offered)) {
		routes = append(routes, s.offered[origin])
	}
	parts := encode(routes)
	for i, part := range parts {
		out = append(out, r.frame(port, s.theirs, i, len(parts), part))
	}
	return out
}
