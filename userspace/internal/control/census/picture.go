package census

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// The states of a Node.
const (
	Up      = "up"
	Drained = "drained"
	Silent  = "silent"  // it is in the plan, and has not answered
	Missing = "missing" // it has gone without leaving
	Left    = "left"
	Unasked = "unasked" // it is of an earlier release, or behind one
)

// The states of a Link, besides Up and the others that `spinney show` has.
const (
	Down     = "down"
	Flapping = "flapping"
	Unknown  = "unknown" // neither end has answered
	lossy    = "lossy"
	pending  = "unplanned"
)

// A Picture is the whole network at one moment.
type Picture struct {
	Nodes    []Node   `json:"nodes"` // by name
	Links    []Link   `json:"links"`
	Troubles []string `json:"troubles"`
	// If one of these failed now, some nodes would lose the rest. Leaves are not considered.
	WeakNodes []string    `json:"weak_nodes"`
	WeakLinks [][2]string `json:"weak_links"`
}

// A Node is a member, or was one.
type Node struct {
	Name     string    `json:"name"`
	State    string    `json:"state"`
	Since    time.Time `json:"since,omitzero"` // it has been gone
	Leaf     bool      `json:"leaf,omitempty"`
	Version  string    `json:"version"`
	Secrets  int       `json:"secrets_held"`
	Expires  time.Time `json:"key_expires,omitzero"`
	Troubles []string  `json:"troubles,omitempty"` // in its own words
}

// A Link has the worse of what its two ends say.
type Link struct {
	A          string        `json:"a"`
	B          string        `json:"b"`
	Interfaces [2]string     `json:"interfaces"`    // at A and B; over UDP, the uplinks if any
	UDP        uint8         `json:"udp,omitempty"` // the version of IP that carries it
	State      string        `json:"state"`
	Detail     string        `json:"detail,omitempty"`
	Since      time.Time     `json:"since,omitzero"` // it has been dead
	Loss       float64       `json:"loss"`
	RoundTrip  time.Duration `json:"round_trip_ns"`
	Flaps      uint64        `json:"flaps"`
	Bytes      uint64        `json:"bytes"` // both ways
	Sealed     bool          `json:"sealed"`
}

// A Member is a node of the asker's plan.
type Member struct {
	Host                   ids.Host
	Name                   string
	Drained, Leaf, Unasked bool
	Neighbours             []string
}

// Draw puts the answers together with what the asker knows.
func Draw(members []Member, reports map[ids.Host]*Report, absences map[string]Absence) Picture {
	p := Picture{Links: linksOf(members, reports)}
	nodes := map[string]Node{}
	for name, a := range absences {
		nodes[name] = Node{Name: name, State: map[bool]string{true: Left, false: Missing}[a.Left], Since: a.Since}
	}
	for _, m := range members {
		nodes[m.Name] = nodeOf(m, reports[m.Host])
	}
	hasLife := map[string]bool{}
	for _, l := range p.Links {
		for _, name := range []string{l.A, l.B} {
			hasLife[name] = hasLife[name] || l.Since.IsZero()
			if _, known := nodes[name]; !known { // it went before the asker came, or has never got in
				nodes[name] = Node{Name: name, State: Missing, Since: l.Since}
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(nodes)) {
		n := nodes[name]
		if n.State == Silent && !hasLife[name] { // the plan has yet to drop it
			n.State = Missing
		}
		p.Nodes = append(p.Nodes, n)
	}
	p.WeakNodes, p.WeakLinks = weakPoints(p)
	p.Troubles = troublesOf(p)
	return p
}

func nodeOf(m Member, r *Report) Node {
	n := Node{Name: m.Name, State: Up, Leaf: m.Leaf}
	switch {
	case r == nil && m.Unasked:
		n.State = Unasked
	case r == nil:
		n.State = Silent
	case m.Drained:
		n.State = Drained
	}
	if r != nil {
		n.Version = r.Version
		n.Secrets = r.Secrets
		n.Expires = r.Expires
		n.Troubles = r.Troubles
	}
	return n
}

func linksOf(members []Member, reports map[ids.Host]*Report) []Link {
	merged := map[Link]*Link{} // by ends
	answered := map[string]bool{}
	for _, m := range members {
		r := reports[m.Host]
		if r == nil {
			continue
		}
		answered[m.Name] = true
		for _, side := range r.Links {
			ends := endsOf(m.Name, side.Place)
			if merged[ends] == nil {
				merged[ends] = new(ends)
				merged[ends].Sealed = true
			}
			merged[ends].add(side)
		}
	}
	for _, m := range members {
		for _, neighbour := range m.Neighbours {
			if ends := endsOf(m.Name, Place{Neighbour: neighbour}); !answered[m.Name] && !answered[neighbour] {
				merged[ends] = &Link{A: ends.A, B: ends.B, State: Unknown}
			}
		}
	}
	links := []Link{}
	for _, l := range merged {
		links = append(links, *l)
	}
	slices.SortFunc(links, func(x, y Link) int {
		return cmp.Or(cmp.Compare(x.A, y.A), cmp.Compare(x.B, y.B), slices.Compare(x.Interfaces[:], y.Interfaces[:]), cmp.Compare(x.UDP, y.UDP))
	})
	return links
}

func endsOf(name string, p Place) Link {
	if name > p.Neighbour {
		return Link{A: p.Neighbour, B: name, Interfaces: [2]string{p.Theirs, p.Own}, UDP: p.Family}
	}
	return Link{A: name, B: p.Neighbour, Interfaces: [2]string{p.Own, p.Theirs}, UDP: p.Family}
}

func (l *Link) add(s Side) {
	if gravity(s.State) > gravity(l.State) {
		l.State = s.State
		l.Detail = s.Detail
	}
	if l.Since.IsZero() {
		l.Since = s.Since
	}
	l.Loss = max(l.Loss, s.Loss)
	l.RoundTrip = max(l.RoundTrip, s.RoundTrip)
	l.Flaps = max(l.Flaps, s.Flaps)
	l.Bytes += s.Bytes
	l.Sealed = l.Sealed && s.Sealed
}

// gravity puts a state that names a cause above one that does not.
func gravity(state string) int {
	order := []string{"", Up, pending, lossy, Down, "no_echo"}
	switch at := slices.Index(order, state); {
	case at >= 0:
		return at
	case state == Flapping:
		return len(order) + 1
	}
	return len(order)
}

// carries reports whether a link is there for packets, as far as is known.
func (l Link) carries() bool { return l.State == Up || l.State == Unknown }
