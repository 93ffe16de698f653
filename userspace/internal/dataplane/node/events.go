package node

import (
	"sync"

	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// An Event is all that has happened since the last one was read. So a reader that is slow, or
// absent, holds nothing up, and the stream never grows.
type Event struct {
	Links      map[ids.Link]Sighting // of them all, if any has changed
	Dead       map[ids.Host]bool     // all that are called and do not answer, if that has changed
	Interfaces bool                  // one of the host's may have
	// Advertisements are for the owner to send. Past advertisementBacklog they are lost, and repeated later.
	Advertisements []Advertisement
}

// An Advertisement is a frame of geocast's routes.
type Advertisement struct {
	Link  ids.Link
	Frame []byte
}

// A Sighting is what the probes say of a link.
type Sighting struct {
	Live       bool
	Unanswered bool // though the host has nothing against it
	Outdated   bool // the kernel would now call the far end from another address
	Flaps      uint64
	Holds      [2]uint64
	Delay      links.Delay
}

// Events returns the node's one stream of them.
func (n *Node) Events() <-chan Event { return n.events.unread }

type events struct {
	mu     sync.Mutex
	unread chan Event // has room for one
}

func (s *events) add(e Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	select {
	case earlier := <-s.unread:
		if e.Links == nil {
			e.Links = earlier.Links
		}
		if e.Dead == nil {
			e.Dead = earlier.Dead
		}
		e.Interfaces = e.Interfaces || earlier.Interfaces
		all := append(earlier.Advertisements, e.Advertisements...) //nolint:gocritic // the earlier is used up
		e.Advertisements = all[:min(len(all), advertisementBacklog)]
	default:
	}
	s.unread <- e
}

func sightingOf(l *links.Link) Sighting {
	state, lastResort := l.State(l.Neighbour)
	holds, _ := l.Holds()
	return Sighting{
		Live:       state == links.Up || lastResort,
		Unanswered: state == links.NoEcho,
		Outdated:   l.IsOutdated(),
		Flaps:      l.Flaps(),
		Holds:      holds,
		Delay:      l.Delay(),
	}
}

// tellSightings must be called with n.mu held.
func (n *Node) tellSightings() {
	changed := false
	for id, l := range n.links {
		changed = changed || n.sightings[id] != sightingOf(l)
	}
	if !changed {
		return
	}
	n.sightings = make(map[ids.Link]Sighting, len(n.links))
	for id, l := range n.links {
		n.sightings[id] = sightingOf(l)
	}
	n.events.add(Event{Links: n.sightings})
}
