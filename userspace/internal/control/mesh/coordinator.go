package mesh

import (
	"fmt"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A coordinator changes the network's plan in three steps:
//
//  1. A wave stages the plan. If nobody refuses, the coordinator activates it.
//  2. A survey spreads the activation, and finds that everybody is in step.
//  3. Once packets in flight have drained, Done drops the plan before.
//
// Whatever goes wrong, and whenever it takes office, it starts again from step 2. That
// finishes an activation that has begun anywhere, and drops a plan that nobody activated.
type coordinator struct {
	phase  phase
	wave   WaveID  // its latest
	result *Answer // to that, once it has come
	began  time.Duration
	due    time.Duration // of its next step

	surveyed    bool // the latest wave left everybody with one plan
	disturbed   bool // a record has changed since it began
	disturbedAt time.Duration
	astray      bool       // some member has another plan
	after       WaveID     // for the next order
	drop        bool       // some member has two
	epochs      []uint16   // that are held
	without     []ids.Link // silent links that this change does not wait for

	failures  int // of waves, in a row
	refusals  int // of those
	timeouts  int
	notBefore time.Duration
	trouble   string // the latest refusal

	need
}

type phase int

const (
	idle phase = iota
	staging
	surveying
	draining
)

func newCoordinator() *coordinator {
	return &coordinator{disturbed: true, need: need{patience: leastPatience}}
}

// disturb takes the news that a record has changed, which may also have ended a refusal.
func (c *coordinator) disturb(now time.Duration) {
	if c.refusals > 0 {
		c.notBefore = min(c.notBefore, now+mostRetry)
	}
	if !c.disturbed {
		c.disturbed = true
		c.disturbedAt = now
	}
}

// coordinate takes the coordinator's next step, and reports whether there was one.
func (n *Node) coordinate() bool {
	c := n.coordinator
	n.updateNeed()
	switch {
	case c.phase == idle:
		return n.begin()
	case c.phase == draining:
		return n.finishDrain()
	case c.result == nil:
		return n.giveUpOnWave()
	}
	a := c.result
	c.result = nil
	c.timeouts = 0
	switch {
	case a.Outranked != nil || a.Broken || a.Crossed != 0 || a.Refusal != "" || n.isOutOfTerms():
		n.retry(a)
	case a.Silent:
		n.backOff(mostRetry) // until that agent returns, or a change has waited long enough
	case c.phase == staging:
		n.activate()
		n.startWave(surveying, &Order{AllStaged: a.Agreed == n.memory.Active.voters()})
	default:
		n.finishSurvey(a)
	}
	return true
}

// giveUpOnWave is the last resort. The vigils end a wave sooner if anybody hangs.
func (n *Node) giveUpOnWave() bool {
	c := n.coordinator
	c.due = c.began + waveAsks*n.AskEvery<<min(c.timeouts, 4)
	if n.now < c.due {
		return false
	}
	c.timeouts++
	n.retry(&Answer{Broken: true})
	return true
}

func (n *Node) isOutOfTerms() bool { return n.nextWave().Term > lastNumber }

func (n *Node) begin() bool {
	c := n.coordinator
	if n.isOutOfTerms() {
		c.wave = WaveID{Serial: c.wave.Serial}
		c.notBefore = n.now + mostRetry // until the promises have lapsed
	}
	if n.now < c.notBefore {
		c.due = c.notBefore
		return false
	}
	change := n.changeIsDue()
	switch {
	case change && c.surveyed:
		n.propose()
	case change, c.disturbed && !c.surveyed, n.checkIsDue():
		n.startWave(surveying, &Order{})
	default:
		return false
	}
	return true
}

// checkIsDue reports whether to survey a network that seems to need no change, since an
// agent that has restarted may have lost its plan.
func (n *Node) checkIsDue() bool {
	c := n.coordinator
	if !c.disturbed || c.needed {
		return false
	}
	c.due = c.disturbedAt + checkDelay
	return n.now >= c.due && n.view.current()
}

func (n *Node) propose() {
	terms := termsFor(n.view.hosts[:n.view.talking])
	p, err := newPlan(n.wanted(true), terms, n.freeEpoch(), n.nextWave())
	if err == nil && p.size() > maxPlanSize {
		err = fmt.Errorf("it would have %d MB, and the limit is %d", p.size()>>20, maxPlanSize>>20)
	}
	if err != nil {
		n.retry(&Answer{Refusal: "no plan can be made: " + err.Error()})
		return
	}
	n.startWave(staging, &Order{Plan: p.whole(), After: n.coordinator.after})
}

// freeEpoch returns a number that no member is known to use. A node that is alone has 0.
func (n *Node) freeEpoch() uint16 {
	epoch := n.memory.Active.Epoch + 1
	for epoch == 0 || slices.Contains(n.coordinator.epochs, epoch) {
		epoch++
	}
	return epoch
}

func (n *Node) nextWave() WaveID {
	next := n.coordinator.wave
	next.Serial++
	if next.Coordinator != n.Instance || next.compare(n.memory.Promise) <= 0 {
		next = WaveID{Term: max(next.Term, n.memory.Promise.Term) + 1, Coordinator: n.Instance, Serial: next.Serial}
	}
	return next
}

func (n *Node) startWave(next phase, o *Order) {
	c := n.coordinator
	o.Wave = n.nextWave()
	o.Active = n.memory.Active.Digest
	o.Without = c.without
	c.phase = next
	c.wave = o.Wave
	c.result = nil
	c.began = n.now
	c.surveyed = false
	c.disturbed = false
	n.joinWave(nil, o)
}

func (n *Node) retry(a *Answer) {
	c := n.coordinator
	if a.Outranked != nil {
		c.wave = WaveID{Term: a.Outranked.Term, Serial: c.wave.Serial}
	}
	const quietFailures = 5 // a merge brings a few
	if a.Refusal != "" && a.Refusal != c.trouble && c.failures >= quietFailures {
		c.trouble = a.Refusal
		n.Log.Warn("the plan cannot be changed", "cause", a.Refusal)
	}
	c.disturbed = true
	if a.Refusal == "" {
		n.backOff(mostRetryBroken)
		return
	}
	n.backOff(mostRetry)
	c.notBefore = max(c.notBefore, n.now+min(leastRetry<<min(c.refusals, 16), mostRetryRefused))
	c.refusals++
}

func (n *Node) backOff(most time.Duration) {
	c := n.coordinator
	c.phase = idle
	c.notBefore = n.now + min(leastRetry<<min(c.failures, 16), most)
	c.failures++
}

func (n *Node) finishSurvey(a *Answer) {
	c := n.coordinator
	n.election.weight = weightOf(min(a.Reached, n.view.talking))
	c.epochs = a.Epochs
	c.astray = a.Agreed < n.memory.Active.voters()
	if !c.needed && !c.astray {
		c.failures = 0
		c.refusals = 0
		c.trouble = ""
	}
	c.phase = draining
	c.due = n.now
	if a.TwoPlans {
		c.due += drain + min(n.now-c.began, time.Second)
	}
	c.drop = a.TwoPlans
	c.after = c.wave
	if a.Partial {
		c.after = WaveID{}
		c.notBefore = c.due + n.now - c.began // so that the next order does not overtake the Done
	}
}

func (n *Node) finishDrain() bool {
	c := n.coordinator
	if n.now < c.due {
		return false
	}
	c.phase = idle
	c.surveyed = n.wave.id == c.wave // or a rival's wave has passed since
	c.disturbed = c.disturbed || !c.surveyed
	if c.drop {
		n.hearDone(c.wave)
	}
	return true
}
