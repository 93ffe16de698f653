package mesh

import (
	"cmp"
	"slices"
	"time"

	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// Held names the plans of a node, or those that may use a link. Zero stands for none.
type Held struct {
	_      struct{} `cbor:",toarray"`
	Active Digest
	Other  Digest
}

// Has reports whether a plan is one of the two.
func (h Held) Has(d Digest) bool { return d != 0 && (h.Active == d || h.Other == d) }

// A Holding heads every message: which plans the sender holds, and whether it offers
// the link for their packets.
//
// Nodes that a link carries packets between must change plans in step. So a node makes
// an offer only while it holds a single plan, or as it stages one in a wave that the
// neighbour is in too. Otherwise two halves that had parted could meet in the middle of
// different changes, and each need the plan that the other must drop.
type Holding struct {
	Plans Held `cbor:"1,keyasint"`
	// Offer is 0 if there is none. Each has a new number, so that a neighbour knows of a
	// withdrawal even if the channel that told of it has closed.
	Offer uint64 `cbor:"2,keyasint,omitempty"`
	Size  int    `cbor:"3,keyasint,omitempty"` // of the active plan; only a leaf is told
	MTU   int    `cbor:"4,keyasint,omitempty"` // the most that a plan with the sender will have, if not the key's
}

// An Opening is what a node remembers of a link through a restart. One that has failed
// keeps its offers, and no plans.
type Opening struct {
	Plans             Held
	Offer, TheirOffer uint64
}

type link struct {
	id   ids.Link
	peer ids.Host
	name string // of the peer
	cost Cost

	certificate *identity.Certificate // of the peer; nil if that is of release 71a799c
	refusal     refusal
	tending     tending

	live    bool          // its probes are answered
	channel bool          // the two agents can talk
	changed time.Duration // when either last did
	echo    Held          // what the neighbour's kernel says that it holds

	offer  uint64
	theirs Holding
	last   Opening // before the link last failed
	open   Held    // the plans whose packets it carries
	// parted says that the neighbour's own word ended the last agreement, and no failure.
	parted bool

	spokeIn WaveID // the latest in which the neighbour was heard
	standing
	conversation
}

// A conversation is what belongs to one channel.
type conversation struct {
	recent      bool   // the neighbour is of a later release than 71a799c
	fingerprint uint64 // its latest
	compared    bool   // it has asked to compare them
	leftOut     bool   // of a record, since they were last compared
	summarise   bool   // it is due a summary
	summarised  bool   // it has sent one

	told    Holding
	owed    map[ids.Host]struct{} // records
	ownSent *Record

	heard bool // since the vigil last looked
	asked int  // since it was

	brief   WaveID // that it has sent, of a wave that is yet to come
	wantAt  time.Duration
	briefed WaveID // that it has been sent

	outbox
}

// An outbox is what goes into the next message. Each Poll empties it.
type outbox struct {
	speak, ask, compare, withdraw bool
	missing                       []ids.Host
	steps                         []Step
}

func (l *link) carries() bool { return l.open != Held{} }

func (l *link) isAgreed() bool { return l.offer != 0 && l.theirs.Offer != 0 }

func (l *link) opening() Opening {
	return Opening{Plans: l.open, Offer: l.offer, TheirOffer: l.theirs.Offer}
}

func (n *Node) findLink(id ids.Link) (at int, found bool) {
	return slices.BinarySearchFunc(n.links, id, func(l *link, id ids.Link) int { return cmp.Compare(l.id, id) })
}

func (n *Node) link(id ids.Link) *link {
	if at, found := n.findLink(id); found {
		return n.links[at]
	}
	return nil
}

// AddLink admits a link. After a restart, one that is still live goes on as it was.
func (n *Node) AddLink(now time.Duration, id ids.Link, peer ids.Host, name string, live bool) {
	at, found := n.findLink(id)
	if found {
		return
	}
	l := &link{id: id, peer: peer, name: name, live: live, changed: now, last: n.memory.Open[id]}
	if open := l.last; open.Plans != (Held{}) && live {
		l.offer = open.Offer
		l.theirs = Holding{Plans: open.Plans, Offer: open.TheirOffer}
		l.open = open.Plans
	}
	n.links = slices.Insert(n.links, at, l)
	n.unsaved = true
}

// RemoveLink forgets a link.
func (n *Node) RemoveLink(now time.Duration, id ids.Link) {
	n.SetLive(now, id, false)
	n.SetChannel(now, id, false)
	n.updateLinks()
	n.links = slices.DeleteFunc(n.links, func(l *link) bool { return l.id == id })
}

// SetLive says whether a link's probes are answered. When they cease to be, the owner
// closes the channel: what is queued in it may be out of date by the time it arrives.
func (n *Node) SetLive(now time.Duration, id ids.Link, live bool) {
	l := n.link(id)
	if l == nil || l.live == live {
		return
	}
	l.live = live
	l.changed = now
	n.reissue = true
	if !live {
		if l.carries() {
			l.last = l.opening()
		}
		l.offer = 0
		l.theirs.Offer = 0
		n.wave.lose(l)
	}
}

// SetCost gives this end's word on what a link costs.
func (n *Node) SetCost(id ids.Link, cost Cost) {
	if l := n.link(id); l != nil {
		l.cost = cost
	}
}

// SetEcho says which plans the kernel at the far end of a link claims to hold.
func (n *Node) SetEcho(id ids.Link, plans Held) {
	if l := n.link(id); l != nil {
		l.echo = plans
	}
}

// SetChannel says that a link's channel has closed, or that a new one has opened.
func (n *Node) SetChannel(now time.Duration, id ids.Link, open bool) {
	l := n.link(id)
	if l == nil || !l.channel && !open {
		return
	}
	n.wave.lose(l)
	if open && !l.isLeaf() && !slices.ContainsFunc(n.links, func(l *link) bool { return l.channel }) {
		n.flooding.first = l
		n.flooding.holdUntil = now + firstSummary
	}
	l.channel = open
	l.changed = now
	l.conversation = conversation{summarise: open, outbox: outbox{speak: open}}
	if open {
		l.openedAt = now
		l.fault = 0
	}
	n.reissue = n.reissue || l.live
}

func (n *Node) held() Held {
	return Held{Active: n.memory.Active.Digest, Other: digestOf(n.memory.Other)}
}

func (n *Node) atRest() bool { return n.memory.Other == nil }

func (n *Node) holding(l *link) Holding {
	h := Holding{Plans: n.held(), Offer: l.offer, MTU: n.ownMTU()}
	if l.isLeaf() {
		h.Plans = n.heldFor(l)
		h.Size = len(n.memory.Active.Members)
	}
	if n.isLeaf() && !l.theirs.Plans.Has(h.Plans.Other) {
		h.Plans.Other = 0 // so the neighbour waits until this end of the link is open to the plan
	}
	return h
}

// holdingIsNews reports whether a neighbour must be told now. Much else can wait for
// the next wave, which crosses every link anyway.
func (n *Node) holdingIsNews(l *link) bool {
	now := n.holding(l)
	inStep := l.theirs.Plans.Active == now.Plans.Active
	switch {
	case now.Offer != l.told.Offer || now.MTU != l.told.MTU:
		return true
	case n.isLoose(l):
		return now != l.told
	case inStep || l.offer == 0:
		return false
	default:
		return now.Plans.Active != l.told.Plans.Active || n.atRest() && now.Plans != l.told.Plans
	}
}

// hearHolding also spreads an activation. Whoever began it knew that all who are in step
// with it had staged the plan, so the neighbours of an active node need no other leave.
func (n *Node) hearHolding(l *link, theirs Holding) {
	if theirs.Offer != l.theirs.Offer {
		l.parted = l.parted || l.isAgreed()
		l.theirs.Offer = 0
		n.updateOffer(l)
		n.unsaved = true
	}
	l.theirs = theirs
	if n.isLoose(l) {
		n.updateLink(l)
		return
	}
	if n.isStaging() && !l.carries() && theirs.Plans.Active == n.memory.Other.Digest {
		l.offer = 0 // it was cut off from this wave, and has activated without those who are still in it
	}
	n.updateLink(l)
	if n.memory.Staged && l.carries() && theirs.Plans.Active == n.memory.Other.Digest {
		n.activate()
	}
}

func (n *Node) updateLinks() {
	for _, l := range n.links {
		n.updateLink(l)
	}
}

// updateLink settles the offer on a link, and which plans it carries.
func (n *Node) updateLink(l *link) {
	if l.live && !l.channel && n.now >= l.changed+n.EchoAge && l.echo != (Held{}) {
		// The neighbour's agent has stopped, and its kernel speaks for it.
		l.theirs.Plans = l.echo
		if !l.isAgreed() && !l.parted && n.atRest() && l.echo == n.held() {
			l.offer = max(l.last.Offer, 1) // it has missed the failure, so for it nothing has changed
			l.theirs.Offer = max(l.last.TheirOffer, 1)
		}
	}
	n.updateOffer(l)
	var open Held
	if l.isAgreed() {
		l.parted = false
		open.Active = n.sharedOn(l, n.memory.Active)
		open.Other = n.sharedOn(l, n.memory.Other)
	}
	if open != l.open {
		l.open = open
		n.unsaved = true
		n.host.Open(l.id, open)
	}
}

func (n *Node) isStaging() bool {
	return n.wave.running && n.memory.Staged && n.memory.Other.Wave == n.wave.id
}

func (n *Node) updateOffer(l *link) {
	staging := n.isStaging() && n.wave.awaits(l)
	switch {
	case (n.atRest() || n.isLoose(l)) && l.live && l.channel:
		n.makeOffer(l)
	case l.theirs.Offer == 0 && !staging:
		l.offer = 0
	}
}

func (n *Node) makeOffer(l *link) {
	if l.offer == 0 {
		n.offers++
		l.offer = n.Instance + n.offers
	}
}

// sharedOn returns the digest of a plan that has the link and that both ends hold, or else 0.
func (n *Node) sharedOn(l *link, p *Plan) Digest {
	if p == nil || !l.theirs.Plans.Has(p.Digest) {
		return 0
	}
	if _, planned := findLink(p.Member(n.Self).Links, l.id); !planned {
		return 0
	}
	return p.Digest
}
