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

	"github.com/spinney-net/spinney/userspace/internal/control/direct"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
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
	// HangUp closes a link's channel, which the node has given up.
	HangUp(link ids.Link, why string)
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
	// AskEvery paces the questions to a neighbour that is waited for. By default it is DefaultAskEvery.
	AskEvery    time.Duration
	Features    []string // that this node has
	MTU         int      // that it asks the network to keep to, or 0
	Notary      *notary.Notary
	Revocations uint64 // the digest of those that it has stored
	Log         *slog.Logger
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
	offer direct.Offer
	host  Host
	now   time.Duration

	memory  Memory
	unsaved bool
	links   []*link // in order of ID
	offers  uint64  // ever made

	own      *Record
	sequence uint64 // the highest that its records are known to have had
	reissue  bool   // the record is due again, even if it says the same
	leaving  bool
	records  database
	invited  map[string]bool // the names whose records have come with an invitation
	flooding flooding
	view     view
	twins    twins
	election election

	dead          map[ids.Host]bool
	lapses        lapses
	outdatedSince time.Duration // when a vigil first found that the active plan needs a change
	vigilDue      time.Duration
	staging       withdrawal

	following   following
	pleadUntil  time.Duration // see missesLeaf; 0 again with each new plan
	wave        wave
	coordinator *coordinator // nil unless this node is one
	changes     uint64       // of the active plan, since the start
}

// New makes a node whose kernel holds the plans of a memory, and has no links yet.
// A host with no past starts from Alone.
func New(config Config, host Host, memory Memory, now time.Duration) *Node {
	config.MaxNodes = min(cmp.Or(config.MaxNodes, MaxNodes), config.Pools.capacity())
	n := &Node{Config: config, host: host, now: now, memory: memory, own: &Record{}, records: database{}}
	n.invited = map[string]bool{}
	n.AskEvery = cmp.Or(n.AskEvery, DefaultAskEvery)
	n.lapses.records = map[ids.Host]time.Duration{}
	if memory.Promise.Term <= lastNumber {
		n.wave.id = memory.Promise
	}
	n.promise(n.wave.id)
	n.recallRecords()
	return n
}

// Poll does what is due. It must follow every other call that changes the node, and
// be called again by the time that it returns.
func (n *Node) Poll(now time.Duration) (next time.Duration) {
	n.now = now
	n.lapse()
	n.keepVigil()
	n.finishWithdrawal()
	for _, l := range n.links {
		n.followBrief(l)
		n.tend(l)
	}
	n.updateLinks()
	if n.isLeaf() {
		n.follow()
	}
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
	n.compareFingerprints()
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
	consider(n.flooding.holdUntil)
	consider(n.flooding.comparison.due)
	consider(n.lapses.promise)
	consider(n.lapses.own)
	for _, at := range n.lapses.records {
		consider(at)
	}
	for _, at := range n.twins.muteAt {
		consider(at)
	}
	consider(n.vigilDue)
	consider(n.following.askAgain)
	consider(n.following.aloneAt)
	consider(n.following.keepUntil)
	if n.wave.running {
		consider(n.wave.leavesUntil)
	}
	consider(n.staging.hangUpAt)
	consider(n.staging.until)
	consider(n.view.due)
	consider(n.election.due)
	if n.coordinator != nil {
		consider(n.coordinator.due)
	}
	for _, l := range n.links {
		if l.live && !l.channel {
			consider(l.changed + n.EchoAge)
			consider(l.changed + n.AskEvery)
		}
		if l.brief != (WaveID{}) {
			consider(l.wantAt)
		}
		consider(l.tending.records.next())
		consider(l.tending.fetches.next())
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
	l.heard = true
	l.speak = l.speak || m.Ask
	l.recent = m.Fingerprint != 0
	l.fingerprint = m.Fingerprint
	l.compared = l.compared || m.Compare
	if l.isLeaf() {
		n.hearLeaf(l, m)
		return
	}
	err := m.checkTerms()
	if err == nil {
		err = n.hearRecords(l, m)
	}
	if err != nil {
		n.Garble(now, id, err)
		return
	}
	n.hearHolding(l, m.Holding)
	for _, step := range m.Steps {
		switch {
		case step.Plan != nil:
			n.hearPlan(l, step.Plan)
		case n.isLeaf():
		case step.Order != nil:
			n.hearOrder(l, step.Order)
		case step.Answer != nil:
			n.hearAnswer(l, step.Answer)
		case step.Done != nil:
			n.hearDone(*step.Done)
		case step.Brief != nil:
			n.hearBrief(l, *step.Brief)
		case step.Want != nil:
			n.hearWant(l, *step.Want)
		}
	}
	if m.Withdrawal != "" {
		n.hearWithdrawal(l, m.Withdrawal)
	}
}

// SetDrained asks the network to plan others' paths round this node, or through it again.
func (n *Node) SetDrained(drained bool) { n.Drained = drained }

// HasDrained reports whether every packet now goes by a plan that has what SetDrained asked. A leaf carries nobody's anyway.
func (n *Node) HasDrained() bool { return n.isLeaf() || n.member().Drained == n.Drained && n.atRest() }

// Leave asks the network to plan without this node.
func (n *Node) Leave() { n.leaving = true }

// HasLeft reports whether a node that is leaving carries nobody's packets any more.
func (n *Node) HasLeft() bool {
	return n.leaving && n.atRest() && !n.wave.running && !n.isCoupled()
}
