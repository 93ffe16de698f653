package mesh

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A WaveID orders waves. A coordinator keeps its term until another outranks it.
type WaveID struct {
	_           struct{} `cbor:",toarray"`
	Term        uint64
	Coordinator uint64 // its instance
	Serial      uint64
}

func (id WaveID) compare(other WaveID) int {
	return cmp.Or(
		cmp.Compare(id.Term, other.Term),
		cmp.Compare(id.Coordinator, other.Coordinator),
		cmp.Compare(id.Serial, other.Serial))
}

// A Step is one of the messages of a wave.
type Step struct {
	Order  *Order  `cbor:"1,keyasint,omitempty"`
	Answer *Answer `cbor:"2,keyasint,omitempty"`
	// Done goes down the tree of a survey that found everybody in step. Each node
	// drops the plan that is not active.
	Done *WaveID `cbor:"3,keyasint,omitempty"`
	// A Brief stands for an order, and Want asks for that.
	Brief *WaveID `cbor:"4,keyasint,omitempty"`
	Want  *WaveID `cbor:"5,keyasint,omitempty"`
	// A leaf is in no wave. It fetches a plan that its neighbour holds.
	Fetch Digest  `cbor:"6,keyasint,omitempty"`
	Plan  *Change `cbor:"7,keyasint,omitempty"`
}

// An Order starts a wave at its receiver. With a plan it says to stage that. Without
// one it is a survey, which only asks.
type Order struct {
	Wave   WaveID `cbor:"1,keyasint"`
	Active Digest `cbor:"2,keyasint"` // at the coordinator
	// Without lists the silent links that are no longer waited for.
	Without []ids.Link `cbor:"3,keyasint,omitempty"`
	Plan    *Change    `cbor:"4,keyasint,omitempty"`
	// After repeats the Done of the survey before, which this order may overtake, if that
	// survey heard from every node that it reached.
	After WaveID `cbor:"5,keyasint"`
	// AllStaged says that every member staged the coordinator's active plan. So even one
	// that no link of the plan leads to may activate it.
	AllStaged bool `cbor:"6,keyasint,omitempty"`
}

// An Answer speaks for a node and all that the wave reached through it.
type Answer struct {
	Wave    WaveID `cbor:"1,keyasint"`
	Reached int    `cbor:"2,keyasint,omitempty"`
	Agreed  int    `cbor:"3,keyasint,omitempty"` // of those, have staged the plan, or in a survey have the coordinator's
	// Outranked is a later wave, which somebody has promised to obey.
	Outranked *WaveID `cbor:"4,keyasint,omitempty"`
	// Broken means that the wave missed a link that carries packets, or that an activation
	// overtook it.
	Broken bool `cbor:"5,keyasint,omitempty"`
	// Crossed is the XOR of the links on which the order met itself. Each has two ends, so it
	// comes to 0 unless a failure has lost the answers of nodes that are still attached.
	Crossed ids.Link `cbor:"10,keyasint,omitempty"`
	// Partial means that a failure has lost an answer, which may have been for nodes that it cut off.
	Partial bool `cbor:"11,keyasint,omitempty"`

	Silent   bool     `cbor:"6,keyasint,omitempty"` // a stopped agent could not be asked
	Refusal  string   `cbor:"7,keyasint,omitempty"` // why somebody did not stage the plan
	TwoPlans bool     `cbor:"8,keyasint,omitempty"` // somebody holds a plan beside the active one
	Epochs   []uint16 `cbor:"9,keyasint,omitempty"` // that are held, in order
}

func (a *Answer) merge(other *Answer) {
	a.Reached = addHosts(a.Reached, other.Reached)
	a.Agreed = addHosts(a.Agreed, other.Agreed)
	if other.Outranked != nil && (a.Outranked == nil || other.Outranked.compare(*a.Outranked) > 0) {
		a.Outranked = other.Outranked
	}
	a.Broken = a.Broken || other.Broken
	a.Partial = a.Partial || other.Partial
	a.Crossed ^= other.Crossed
	a.Silent = a.Silent || other.Silent
	a.Refusal = cmp.Or(a.Refusal, other.Refusal)
	a.TwoPlans = a.TwoPlans || other.TwoPlans
	epochs := slices.Compact(slices.Sorted(slices.Values(slices.Concat(a.Epochs, other.Epochs))))
	a.Epochs = epochs[:min(len(epochs), maxEpochs)]
}

// addHosts adds a count that may be anything to one that is sound.
func addHosts(sum, more int) int { return min(sum+min(max(more, 0), maxRecords), maxRecords) }

// A wave is Chang's echo algorithm. A node passes the order to all its neighbours but
// the one that it came from, its parent. Once each has answered, or has sent it the same
// order, it answers its parent. So a wave costs two messages a link.
type wave struct {
	id       WaveID
	running  bool
	parent   *link // nil at the coordinator, or if its channel has closed
	awaited  []*link
	children []*link
	order    *Order
	plan     *Plan           // of the order, if it can be read
	orders   map[form]*Order // as they are passed on
	expected Digest          // in a survey, the coordinator's active plan
	began    Digest          // this node's, when it joined the wave
	leftOut  bool            // of the plan that is being staged
	answer   Answer

	leavesUntil time.Duration // how long they are waited for
}

func (w *wave) awaits(l *link) bool { return w.running && slices.Contains(w.awaited, l) }

func (w *wave) stopAwaiting(l *link) {
	w.awaited = slices.DeleteFunc(w.awaited, func(awaited *link) bool { return awaited == l })
}

// lose gives up on a link's answer.
func (w *wave) lose(l *link) {
	if w.awaits(l) {
		w.stopAwaiting(l)
		w.answer.Partial = true
	}
}

func (l *link) reply(a Answer) {
	if l != nil && l.channel {
		l.steps = append(l.steps, Step{Answer: &a})
	}
}

func (n *Node) hearOrder(l *link, o *Order) {
	switch age := o.Wave.compare(n.wave.id); {
	case age < 0:
		l.reply(Answer{Wave: o.Wave, Outranked: new(n.wave.id)})
	case age == 0 && n.wave.awaits(l):
		n.wave.stopAwaiting(l)
		n.wave.answer.Crossed ^= l.id
		l.spokeIn = o.Wave
	case !l.live:
		l.reply(Answer{Wave: o.Wave})
	case age == 0:
		l.reply(Answer{Wave: o.Wave, Broken: true}) // the link came up after the wave had passed
	default:
		n.joinWave(l, o)
	}
}

func (n *Node) hearAnswer(l *link, a *Answer) {
	if a.Wave != n.wave.id || !n.wave.awaits(l) {
		return
	}
	n.wave.stopAwaiting(l)
	n.wave.answer.merge(a)
	l.spokeIn = a.Wave
	if a.Reached > 0 {
		n.wave.children = append(n.wave.children, l)
	}
}

func (n *Node) hearDone(id WaveID) {
	if id != n.wave.id || n.wave.running {
		return
	}
	n.retire()
	for _, l := range n.wave.children {
		if l.channel {
			l.steps = append(l.steps, Step{Done: &id})
		}
	}
	n.wave.children = nil
}

func (n *Node) joinWave(parent *link, o *Order) {
	switch {
	case n.wave.running:
		n.answerWave(Answer{Wave: n.wave.id, Outranked: &o.Wave})
	case o.After != WaveID{} && o.After == n.wave.id:
		n.retire()
	case o.AllStaged && n.memory.Staged && n.memory.Other.Digest == o.Active && n.memory.Other.Wave == n.wave.id:
		n.activate() // no survey has come between, so no neighbour is about to drop the plan
	}
	n.promise(o.Wave)
	n.startVigil()
	n.wave = wave{
		id:       o.Wave,
		running:  true,
		parent:   parent,
		order:    o,
		orders:   map[form]*Order{},
		expected: o.Active,
		began:    n.memory.Active.Digest,
		answer:   Answer{Wave: o.Wave},

		leavesUntil: n.now + n.AskEvery/2,
	}
	for _, l := range n.links {
		if l == parent {
			l.spokeIn = o.Wave
		} else if l.live && l.channel && !l.isLeaf() {
			n.wave.awaited = append(n.wave.awaited, l)
		}
	}
	if o.Plan != nil {
		n.wave.expected = 0
		n.wave.plan = n.obeyStage(o.Plan)
	}
	for _, l := range n.wave.awaited {
		if n.mayBrief(l) {
			l.briefed = o.Wave
			l.steps = append(l.steps, Step{Brief: &o.Wave})
		} else {
			n.sendOrder(l)
		}
	}
}

// obeyStage returns the plan, if it can be read. A node that cannot stage it says why.
func (n *Node) obeyStage(c *Change) *Plan {
	p, err := c.apply(n.memory.Active)
	switch {
	case err != nil:
	case p.Member(n.Self) == nil:
		n.wave.leftOut = len(p.Members) < n.MaxNodes // a full network does not wait for those it turns away
	case !n.atRest():
		err = errors.New("it has not finished the change before")
	case n.missesLeaf(p):
		err = errors.New("it has a leaf that the plan lacks")
	default:
		err = n.stage(p)
	}
	if err != nil {
		n.wave.answer.Refusal = plain(fmt.Sprintf("%q cannot stage it: %v", n.Name, err))
	}
	return p
}

// sendOrder gives a neighbour that has this node's active plan only what differs from that.
func (n *Node) sendOrder(l *link) {
	w := &n.wave
	var f form
	if l.theirs.Plans.Active == n.memory.Active.Digest {
		f = form{base: n.memory.Active, patches: l.recent}
	}
	if w.orders[f] == nil {
		w.orders[f] = new(*w.order)
		if w.plan != nil && !w.order.Plan.fits(f) {
			w.orders[f].Plan = w.plan.changeFor(f)
		}
	}
	l.steps = append(l.steps, Step{Order: w.orders[f]})
}

// finishWave answers for this node, once all its neighbours have spoken.
func (n *Node) finishWave() (finished bool) {
	w := &n.wave
	if !w.running || len(w.awaited) > 0 || n.awaitsLeaves() {
		return false
	}
	own := Answer{
		Reached:  1,
		Broken:   n.memory.Active.Digest != w.began,
		TwoPlans: !n.atRest(),
		Epochs:   []uint16{n.memory.Active.Epoch},
	}
	if n.memory.Active.Digest == w.expected || n.memory.Staged && n.memory.Other.Wave == w.id {
		own.Agreed = 1
	}
	if own.TwoPlans {
		own.Epochs = append(own.Epochs, n.memory.Other.Epoch)
	}
	if w.leftOut && n.isCoupled() {
		own.Refusal = fmt.Sprintf("%q is back, and the plan lacks it", n.Name)
	}
	for _, l := range n.links {
		switch {
		case l.spokeIn == w.id || !l.carries() && n.atRest() || l.isLeaf():
		case !l.carries():
			l.offer = 0 // or it might begin to, between a node that is counted and one that is not
		case l.channel:
			own.Broken = true
		case !slices.Contains(w.order.Without, l.id):
			own.Silent = true
		}
	}
	w.answer.merge(&own)
	n.answerWave(w.answer)
	return true
}

func (n *Node) answerWave(a Answer) {
	n.wave.running = false
	n.wave.order = nil
	n.wave.plan = nil
	n.wave.orders = nil
	n.wave.parent.reply(a)
	if n.coordinator != nil && n.coordinator.wave == a.Wave {
		n.coordinator.result = &a
	}
}
