package mesh

import (
	"cmp"
	"slices"
	"time"
)

// A leaf copies the plans of one neighbour, its guide: it stages what that has staged, and activates
// and drops as that does. Its neighbours wait for it in each wave, so it loses no packet either.

type following struct {
	guide     *link
	fetched   Digest // that it has asked for
	askAgain  time.Duration
	keepUntil time.Duration // the plan before, at the latest
	aloneAt   time.Duration // when it gives its plan up, while no neighbour has one for it
}

func (n *Node) isLeaf() bool {
	own := n.Notary.Certificate()
	return own != nil && own.Leaf
}

func (n *Node) follow() {
	f := &n.following
	n.chooseGuide()
	n.watchForSolitude()
	if f.guide == nil {
		return
	}
	wanted := f.guide.theirs.Plans
	if wanted.Active != 0 && wanted.Active == digestOf(n.memory.Other) {
		n.activate()
		f.keepUntil = n.now + n.AskEvery/2
	}
	n.updateLinks()
	if n.keepsLastPlan() {
		return
	}
	if !wanted.Has(digestOf(n.memory.Other)) {
		n.retire()
	}
	missing := n.firstMissing(wanted)
	if missing != 0 && (missing != f.fetched || n.now >= f.askAgain) {
		f.fetched = missing
		f.askAgain = n.now + n.AskEvery
		f.guide.steps = append(f.guide.steps, Step{Fetch: missing})
	}
	n.updateLinks()
}

// keepsLastPlan reports whether a neighbour that is in the same change still has the plan before. The
// guide may never have had that, if two networks are merging.
func (n *Node) keepsLastPlan() bool {
	held := n.held()
	hasBoth := func(l *link) bool { return l.theirs.Plans.Has(held.Active) && l.open.Has(held.Other) }
	return !n.memory.Staged && n.now < n.following.keepUntil && slices.ContainsFunc(n.links, hasBoth)
}

func (n *Node) firstMissing(wanted Held) Digest {
	for _, d := range []Digest{wanted.Active, wanted.Other} {
		if d != 0 && !n.held().Has(d) {
			return d
		}
	}
	return 0
}

// chooseGuide changes only for a larger network, as when the guide has been cut off from the rest.
func (n *Node) chooseGuide() {
	f := &n.following
	serves := func(l *link) bool { return l != nil && l.live && l.channel && l.theirs.Plans != Held{} }
	before := f.guide
	if !serves(f.guide) {
		f.guide = nil
	}
	for _, l := range n.links {
		if serves(l) && (f.guide == nil || l.theirs.Size > f.guide.theirs.Size) {
			f.guide = l
		}
	}
	if f.guide != before && f.guide != nil {
		f.fetched = 0
		f.guide.summarise = true // its word on records now counts for more
	}
}

// shuns reports whether a leaf keeps a link out of its record, since it leads to another network that is no
// larger. A leaf cannot join two, and the other would plan for it in vain.
func (n *Node) shuns(l *link) bool {
	guide := n.following.guide
	return guide != nil && l != guide && n.memory.Active.Member(l.peer) == nil && l.theirs.Size <= guide.theirs.Size
}

// hearPlan takes one that the leaf has fetched. If that fails, it asks again later.
func (n *Node) hearPlan(l *link, c *Change) {
	if l != n.following.guide || c.Digest != n.firstMissing(l.theirs.Plans) {
		return
	}
	p, err := c.apply(n.heldPlan(c.Base))
	if err != nil || p.Member(n.Self) == nil {
		return
	}
	n.retire()
	if p.Epoch == n.memory.Active.Epoch {
		err = n.goAlone()
	}
	if err := cmp.Or(err, n.stage(p)); err != nil {
		n.Log.Warn("this leaf cannot stage the network's plan", "cause", err)
		return
	}
	n.following.fetched = 0
}

// mayHavePlan is false for a neighbour that is gone, or says that the leaf is in none of its plans.
func (l *link) mayHavePlan() bool { return l.live && (!l.channel || l.theirs.Plans != Held{}) }

func (n *Node) watchForSolitude() {
	f := &n.following
	switch {
	case len(n.memory.Active.Members) == 1 && n.atRest() || slices.ContainsFunc(n.links, (*link).mayHavePlan):
		f.aloneAt = 0
	case f.aloneAt == 0:
		f.aloneAt = n.now + vacancyDelayAlone
	case n.now >= f.aloneAt:
		f.aloneAt = 0
		_ = n.goAlone() // or it tries again
	}
}

func (n *Node) goAlone() error {
	alone, err := Alone(n.Config, n.member().IPv4)
	if err != nil {
		return err
	}
	n.retire()
	if err := n.stage(alone.Active); err != nil {
		return err
	}
	n.activate()
	n.retire()
	return nil
}
