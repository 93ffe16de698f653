package protect

import (
	"github.com/spinney-net/spinney/userspace/internal/research/schedule"
	"github.com/spinney-net/spinney/userspace/wire"
)

// Hub discovery by probes (Sahhaf et al., section IV.B.1), as a state machine with no
// sockets and no clock. Probes travel along the backup path, both ways.

type probeKind int

const (
	greedyCheck probeKind = iota // does greedy routing to the target follow the path?
	ack                          // it does, and the next node on the path is this
	notAck
	startCheck // tells a hub to find the next one
	report     // names it to the protecting node
)

type probe struct {
	kind   probeKind
	path   int
	target wire.Label
	next   *wire.Label // nil where the path ends
}

type envelope = schedule.Envelope[probe]

const noPort = -1

// A pathEntry is all that a node knows of a backup path, until its hubs are found.
type pathEntry struct {
	back, onward int // ports
	next         *wire.Label

	checking bool         // whether this node is finding the next hub
	acked    probe        // the latest Ack
	hubs     []wire.Label // at the protecting node
}

// A prober is one node.
type prober struct {
	self   wire.Label
	greedy func(target wire.Label) (port int)
	paths  map[int]*pathEntry
}

// check starts the search for the hub after this node.
func (p *prober) check(path int) []envelope {
	e := p.paths[path]
	e.checking = true
	return p.receive(probe{kind: greedyCheck, path: path, target: *e.next})
}

func (p *prober) receive(m probe) []envelope {
	e := p.paths[m.path]
	here := m.target == p.self
	switch {
	case m.kind == greedyCheck && here:
		m.kind = ack
		m.next = e.next
	case m.kind == greedyCheck && p.greedy(m.target) != e.onward:
		m.kind = notAck
		return p.receive(m)
	case m.kind == startCheck && here:
		return p.check(m.path)
	case m.kind == greedyCheck, m.kind == startCheck:
		return []envelope{{Port: e.onward, Message: m}}
	case m.kind == ack && e.checking && m.next != nil:
		e.acked = m
		return p.receive(probe{kind: greedyCheck, path: m.path, target: *m.next})
	case m.kind != report && e.checking:
		e.checking = false
		if m.kind == notAck {
			m = e.acked
		}
		m.kind = report
		return p.receive(m)
	case m.kind == report && e.back == noPort:
		e.hubs = append(e.hubs, m.target)
		if m.next == nil {
			return nil
		}
		return p.receive(probe{kind: startCheck, path: m.path, target: m.target})
	}
	return []envelope{{Port: e.back, Message: m}}
}
