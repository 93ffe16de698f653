package node

import (
	"maps"
	"net/netip"

	"github.com/spinney-net/spinney/userspace/internal/dataplane/directory"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// Joined makes a node one whose owner finds its links, and says which plans may use each.
// Its tables bring none. The functions must not block, nor call the node.
type Joined struct {
	// These are how it starts.
	Interfaces map[string]bool // that run the programs even with no link; true if for UDP
	Links      map[ids.Link]links.Spec
	Gates      map[ids.Link]Gate
	MaxLinks   int
	UDP        bool // whether any link may be
	Expected   []netip.Addr
	// Fill is given the directory before any packet can use it. The owner keeps it current.
	Fill func(*directory.Directory)

	LinksChanged      func() // Sightings has news
	InterfacesChanged func()
	SendProbe         func(to links.Target, probe []byte) error
	Advertise         func(link ids.Link, frame []byte) // geocast's routes; it may block
}

// A Gate names the plans whose packets a link may carry. It shuts by itself when the link
// fails, so that one which comes straight back waits for the owner's word.
type Gate struct {
	Plans [2]uint64
	Flaps uint64 // that the owner knew of
}

func (g Gate) admits(plan uint64, l *links.Link) bool {
	return (g.Plans[0] == plan || g.Plans[1] == plan) && g.Flaps == l.Flaps()
}

// A Sighting is what the probes say of a link.
type Sighting struct {
	Live  bool
	Flaps uint64
	Holds [2]uint64
}

func sightingOf(l *links.Link) Sighting {
	state, lastResort := l.State(l.Neighbour)
	holds, _ := l.Holds()
	return Sighting{Live: state == links.Up || lastResort, Flaps: l.Flaps(), Holds: holds}
}

// Sightings returns those of all links.
func (n *Node) Sightings() map[ids.Link]Sighting {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.sightings = make(map[ids.Link]Sighting, len(n.links))
	for id, l := range n.links {
		n.sightings[id] = sightingOf(l)
	}
	return n.sightings
}

// Delays returns those of all links.
func (n *Node) Delays() map[ids.Link]links.Delay {
	n.mu.Lock()
	defer n.mu.Unlock()
	delays := make(map[ids.Link]links.Delay, len(n.links))
	for id, l := range n.links {
		delays[id] = l.Delay()
	}
	return delays
}

func (n *Node) tellOwner() {
	if n.Joined == nil {
		return
	}
	for id, l := range n.links {
		if n.sightings[id] != sightingOf(l) {
			n.Joined.LinksChanged()
			return
		}
	}
}

// SetLinks replaces the interfaces and the links, as Joined gives them at first.
func (n *Node) SetLinks(interfaces map[string]bool, specs map[ids.Link]links.Spec) {
	n.changing.Lock()
	defer n.changing.Unlock()
	n.wanted = interfaces
	for id, spec := range specs {
		if i := n.interfaces[spec.Interface]; i != nil && n.links[id] == nil {
			i.Heard = true
		}
	}
	n.mu.Lock()
	n.setLinks(specs)
	maps.DeleteFunc(n.gates, func(id ids.Link, _ Gate) bool { return n.links[id] == nil })
	n.publish()
	n.mu.Unlock()
	n.surveyAndReport()
}

// SetGate says which plans may use a link.
func (n *Node) SetGate(id ids.Link, gate Gate) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.gates[id] = gate
	n.publish()
}

// HearAdvertisement takes a frame of geocast's routes. The sender repeats what is lost.
func (n *Node) HearAdvertisement(frame []byte) {
	if n.areas == nil {
		return
	}
	select {
	case n.areas.frames <- frame:
	default:
	}
}
