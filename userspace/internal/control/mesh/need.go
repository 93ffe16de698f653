package mesh

import (
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A need is the coordinator's reason to change the plan, and says when to.
type need struct {
	needed      bool
	neededSince time.Duration
	difference  difference // between the active plan and the network
	gainedSince time.Duration

	comparedView uint32
	comparedPlan Digest

	patience    time.Duration // with a failure
	lastRemoval time.Duration // when one was last planned out
	waitedFor   map[ids.Link]time.Duration
}

func (n *Node) updateNeed() {
	c := n.coordinator
	active := n.memory.Active
	if c.comparedPlan != active.Digest {
		// The need has been met, and any that remains is a new one.
		if c.difference == losses {
			c.lastRemoval = n.now
		}
		c.needed = false
		c.astray = false
		c.difference = none
		c.failures = 0
	}
	if c.comparedPlan != active.Digest || c.comparedView != n.view.number {
		c.comparedPlan = active.Digest
		c.comparedView = n.view.number
		difference := compare(active.Members, n.wanted(false))
		if difference == gains && c.difference != gains {
			c.gainedSince = n.now
		}
		c.difference = difference
	}
	needed := c.difference != none || c.astray
	if needed && !c.needed {
		c.neededSince = n.now
		c.adjustPatience(n.now)
	}
	c.needed = needed
}

// adjustPatience waits longer with each failure that closely follows the last.
func (c *need) adjustPatience(now time.Duration) {
	switch {
	case c.difference != losses:
	case c.lastRemoval != 0 && now < c.lastRemoval+c.patience:
		c.patience = min(2*c.patience, mostPatience)
	default:
		c.patience = leastPatience
	}
}

// changeIsDue reports whether to plan now. If not, it sets the time to ask again.
func (n *Node) changeIsDue() bool {
	c := n.coordinator
	c.without = nil
	if !c.needed {
		c.waitedFor = nil
		return false
	}
	switch c.difference {
	case gains:
		c.due = c.gainedSince + gatherDelay
	case losses:
		c.due = c.neededSince + c.patience
	case none:
		c.due = c.neededSince + gatherDelay
	}
	c.due = max(c.due, n.endOfWait())
	if n.now < c.due || len(n.view.silent) > 0 && n.view.cutsOthersOff() {
		return false
	}
	c.without = slices.Clone(n.view.silent)
	return true
}

// endOfWait returns when every stopped agent will have kept this change waiting long enough.
func (n *Node) endOfWait() (end time.Duration) {
	c := n.coordinator
	before := c.waitedFor
	c.waitedFor = map[ids.Link]time.Duration{}
	for _, id := range n.view.silent {
		since, waiting := before[id]
		if !waiting {
			since = n.now
		}
		c.waitedFor[id] = since
		end = max(end, since+StoppedPatience)
	}
	return end
}
