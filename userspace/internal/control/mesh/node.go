// Package mesh is the protocol by which a joined network runs itself. Nodes flood
// records of their links, elect a coordinator, and move from plan to plan without
// losing a packet. docs/joining.md explains it.
//
// A Node has no sockets and no clock. Its owner tells it what has happened, and then
// calls Poll. It acts on the world through its Host.
package mesh

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A Host carries out what a node decides. Each call is complete when it returns.
type Host interface {
	// Stage makes the kernel forward a plan's packets, beside those of the active one.
	Stage(p *Plan) error
	// Activate gives the host's packets the staged plan, and keeps the one before.
	Activate()
	// Retire drops the plan that is not active.
	Retire()
	// Open says which plans' packets may be sent on a link.
	Open(link ids.Link, plans Held)
	// Save keeps what the node must know after a restart.
	Save(m Memory)
	// Send passes a message to the far end of a link. Messages arrive in order, until
	// the channel closes.
	Send(link ids.Link, m *Message)
}

// A Config says which node to be.
type Config struct {
	Self     ids.Host
	Instance uint64 // random, and new with each start
	Name     string
	Drained  bool
	Pools    Pools
	MaxNodes int // by default MaxNodes
	// EchoAge is the longest that an echo can be out of date.
	EchoAge time.Duration
	Log     *slog.Logger
}

// A Memory is what a node keeps through a restart.
type Memory struct {
	Promise WaveID // no earlier wave is obeyed
	Active  *Plan
	Other   *Plan // or nil
	Staged  bool  // whether the other is to come, or came before
	Open    map[ids.Link]Opening
}

// A Node is one member's part of the protocol.
type Node struct {
	Config
	host Host
	now  time.Duration

	memory  Memory
	unsaved bool
	links   []*link // in order of ID
	offers  uint64  // ever made

	own      *Record
	reissue  bool // the record is due again, even if it says the same
	leaving  bool
	records  database
	flooding flooding
	view     view
	election election

	wave        wave
	coordinator *coordinator // nil unless this node is one
	changes     uint64       // of the active plan, since the start
}

// New makes a node whose kernel holds the plans of a memory, and has no links yet.
// A host with no past starts from Alone.
func New(config Config, host Host, memory Memory, now time.Duration) *Node {
	config.MaxNodes = min(cmp.Or(config.MaxNodes, MaxNodes), config.Pools.capacity())
	n := &Node{Config: config, host: host, now: now, memory: memory, own: &Record{}, records: database{}}
	n.wave.id = memory.Promise
	n.recallRecords()
	return n
}

// Poll does what is due. It must follow every other call that changes the node, and
// be called again by the time that it returns.
func (n *Node) Poll(now time.Duration) (next time.Duration) {
	n.now = now
	n.updateLinks()
	n.updateRecord()
	n.updateView()
	n.elect()
	for n.advance() {
		n.updateLinks()
	}
	n.updateRecord()
	if n.unsaved {
		n.save() // before anybody hears of what it holds
	}
	n.flush()
	return n.nextDeadline()
}

// advance takes one step in a wave or a change of plan, if one can be taken.
func (n *Node) advance() bool {
	return n.finishWave() || n.coordinator != nil && n.coordinate()
}

func (n *Node) save() {
	n.unsaved = false
	n.memory.Open = map[ids.Link]Opening{}
	for _, l := range n.links {
		if l.carries() {
			n.memory.Open[l.id] = l.opening()
		} else if l.last.Offer != 0 {
			n.memory.Open[l.id] = Opening{Offer: l.last.Offer, TheirOffer: l.last.TheirOffer}
		}
	}
	n.host.Save(n.memory)
}

func (n *Node) nextDeadline() time.Duration {
	next := n.now + time.Hour
	consider := func(at time.Duration) {
		if at > n.now {
			next = min(next, at)
		}
	}
	consider(n.flooding.due)
	consider(n.view.due)
	consider(n.election.due)
	if n.coordinator != nil {
		consider(n.coordinator.due)
	}
	for _, l := range n.links {
		if l.live && !l.channel {
			consider(l.changed + n.EchoAge)
		}
	}
	return next
}

// Receive takes a message that has passed Decode.
func (n *Node) Receive(now time.Duration, id ids.Link, m *Message) {
	n.now = now
	l := n.link(id)
	if l == nil || !l.channel {
		return
	}
	n.hearRecords(l, m)
	n.hearHolding(l, m.Holding)
	for _, step := range m.Steps {
		switch {
		case step.Order != nil:
			n.hearOrder(l, step.Order)
		case step.Answer != nil:
			n.hearAnswer(l, step.Answer)
		case step.Done != nil:
			n.hearDone(*step.Done)
		}
	}
}

// SetDrained asks the network to plan others' paths round this node, or through it again.
func (n *Node) SetDrained(drained bool) { n.Drained = drained }

// HasDrained reports whether every packet now goes by a plan that has what SetDrained asked.
func (n *Node) HasDrained() bool { return n.member().Drained == n.Drained && n.atRest() }

// Leave asks the network to plan without this node.
func (n *Node) Leave() { n.leaving = true }

// HasLeft reports whether a node that is leaving carries nobody's packets any more.
func (n *Node) HasLeft() bool {
	return n.leaving && n.atRest() && !n.wave.running && !n.isCoupled()
}
