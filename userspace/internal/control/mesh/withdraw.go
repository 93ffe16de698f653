package mesh

import (
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A node whose kernel keeps refusing plans would veto every change. So it withdraws: it tells
// its neighbours why, and keeps no channel for a growing pause. It stays if others lie behind it.
type withdrawal struct {
	failures    int    // to stage, in a row
	cause       string // of the latest
	withdrawals int    // since it last staged a plan
	hangUpAt    time.Duration
	until       time.Duration
}

func (n *Node) isWithdrawn() bool { return n.now < n.staging.until }

// noteStaging takes the outcome of staging a plan. One with no links proves nothing.
func (n *Node) noteStaging(p *Plan, err error) {
	w := &n.staging
	switch {
	case len(p.Member(n.Self).Links) == 0:
	case err == nil:
		*w = withdrawal{}
	default:
		w.failures++
		w.cause = plain(err.Error())
		if w.failures >= mostStrikes && !n.isWithdrawn() && (n.isLeaf() || !n.isOnlyWay()) {
			n.withdraw()
		}
	}
}

func (n *Node) withdraw() {
	w := &n.staging
	w.withdrawals++
	w.hangUpAt = n.now + noticeTime
	w.until = n.now + pauseAfter(w.withdrawals)
	for _, l := range n.links {
		l.withdraw = l.channel
	}
	n.Log.Error("this node cannot stage a plan, so it stands aside", "cause", w.cause, "for", pauseAfter(w.withdrawals))
}

// finishWithdrawal closes the channels of the neighbours that did not understand the notice.
func (n *Node) finishWithdrawal() {
	if !n.isWithdrawn() || n.now < n.staging.hangUpAt {
		return
	}
	for _, l := range n.links {
		if l.channel {
			n.SetChannel(n.now, l.id, false)
			n.host.HangUp(l.id, "it cannot stage a plan")
		}
	}
}

func (n *Node) hearWithdrawal(l *link, cause string) {
	n.SetChannel(n.now, l.id, false)
	n.host.HangUp(l.id, "it cannot stage a plan")
	l.fault = CannotStage
	l.detail = cause
}

// isOnlyWay reports whether some of the neighbours that the node forwards for reach each other
// only through it.
func (n *Node) isOnlyWay() bool {
	var neighbours []ids.Host
	for _, l := range n.links {
		if l.carries() && n.records[l.peer] != nil {
			neighbours = append(neighbours, l.peer)
		}
	}
	first := slices.IndexFunc(neighbours, func(h ids.Host) bool { return !n.isLeafHost(h) })
	if first < 0 {
		return false
	}
	reached := map[ids.Host]bool{n.Self: true, neighbours[first]: true}
	for queue := []ids.Host{neighbours[first]}; len(queue) > 0; queue = queue[1:] {
		r := n.records[queue[0]]
		if r.leaf {
			continue
		}
		for _, a := range r.Links {
			if peer := n.records[a.Peer]; peer != nil && !reached[a.Peer] && peer.lists(a.Link, r.host()) {
				reached[a.Peer] = true
				queue = append(queue, a.Peer)
			}
		}
	}
	return slices.ContainsFunc(neighbours, func(h ids.Host) bool { return !reached[h] })
}
