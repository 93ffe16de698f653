package mesh

import (
	"cmp"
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
	links        int // that it has, besides those of leaves

	patience    time.Duration // with a failure
	lastRemoval time.Duration // when one was last planned out
	waitedFor   map[ids.Host]wait
}

// A wait is the time for which a stopped agent has held this change up. One that comes back
// for a moment does not start it again.
type wait struct {
	since  time.Duration
	silent bool
	last   time.Duration // when it ceased to be
}

func (n *Node) updateNeed() {
	c := n.coordinator
	active := n.memory.Active
	if c.comparedPlan != active.Digest {
		// The need has been met, and any that remains is a new one.
		links := active.linksAmongVoters()
		if c.difference == losses && links != c.links { // or a leaf could make every failure wait the longest
			c.lastRemoval = n.now
		}
		c.links = links
		c.needed = false
		c.astray = false
		c.difference = none
		c.failures = 0
		c.refusals = 0
		c.waitedFor = nil
	}
	if c.comparedPlan != active.Digest || c.comparedView != n.view.number {
		c.comparedPlan = active.Digest
		c.comparedView = n.view.number
		difference := n.difference()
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
	if n.now < c.due || n.obstacle() != "" {
		return false
	}
	for _, a := range n.view.silent {
		c.without = append(c.without, a.Link)
	}
	return true
}

// endOfWait returns when every stopped agent will have kept this change waiting long enough.
func (n *Node) endOfWait() (end time.Duration) {
	c := n.coordinator
	if c.waitedFor == nil {
		c.waitedFor = map[ids.Host]wait{}
	}
	silent := map[ids.Host]bool{}
	for _, a := range n.view.silent {
		silent[a.Peer] = true
	}
	for host, w := range c.waitedFor {
		if !w.silent && n.now > w.last+StoppedPatience {
			delete(c.waitedFor, host)
		} else if w.silent && !silent[host] {
			c.waitedFor[host] = wait{since: w.since, last: n.now}
		}
	}
	for host := range silent {
		w := wait{since: cmp.Or(c.waitedFor[host].since, n.now), silent: true}
		c.waitedFor[host] = w
		fault := n.view.complaints[host].Fault
		if fault > Stopped || n.isLeafHost(host) {
			w.since = min(c.neededSince, cmp.Or(n.outdatedSince, n.now)) // it may have been the last coordinator
		}
		end = max(end, w.since+n.patienceFor(host, fault))
	}
	return end
}

func (n *Node) patienceFor(host ids.Host, fault Fault) time.Duration {
	if n.isLeafHost(host) {
		return leafPatience
	}
	return fault.patience()
}
