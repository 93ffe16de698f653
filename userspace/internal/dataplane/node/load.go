package node

import (
	"context"
	"time"
)

// loadEpoch puts a table into the kernel. That is slow, since the kernel verifies the
// programs each time, so a node that Replans writes over those that it has where it can.
func (n *Node) loadEpoch(t *Table) (*epoch, error) {
	switch {
	case !n.Replans:
		return n.loadAfresh(t)
	case n.mayShare(t):
		return n.share(t)
	default:
		return n.reload(t)
	}
}

func (n *Node) loadAfresh(t *Table) (*epoch, error) {
	p := n.planPrefixes(t)
	n.mu.Lock()
	p.SetDead(n.dead)
	n.mu.Unlock()
	defer p.networks.Close() // they never change, and a large lab has no descriptors to spare
	forwarder, err := n.kernel.LoadWith(t.Image, p.forLoader(t))
	if err != nil {
		return nil, err
	}
	return newEpoch(t, forwarder, p), nil
}

func (n *Node) reload(t *Table) (*epoch, error) {
	spare := n.spare
	n.spare = nil
	forwarder, err := n.kernel.Reload(spare, t.Image, n.shared.forLoader(t))
	if spare != nil && spare != forwarder {
		spare.Unpin()
		spare.Close()
	}
	if err != nil {
		return nil, err
	}
	return newEpoch(t, forwarder, n.shared), nil
}

// mayShare reports whether the node is alone, so that its active table forwards nothing.
func (n *Node) mayShare(t *Table) bool {
	alone := n.active != nil && n.other == nil && len(n.active.table.Ports) == 0
	return alone && n.active.Fits(t.Image, n.shared.forLoader(t))
}

// share stages a table in the active one's forwarder. Without its hosts, the host's own
// packets cannot use it yet.
func (n *Node) share(t *Table) (*epoch, error) {
	n.shared.Detach(n.active.view)
	withoutHosts := n.shared.forLoader(t)
	withoutHosts.Hosts = nil
	forwarder, err := n.kernel.Reload(n.active.Forwarder, t.Image, withoutHosts)
	if err != nil {
		return nil, err
	}
	hosts := t.Hosts
	e := newEpoch(t, forwarder, n.shared)
	e.withheld = hosts
	return e, nil
}

// discard lets go of an epoch that no frame reaches any more.
func (n *Node) discard(e *epoch) {
	e.prefixes.Detach(e.view)
	switch {
	case e.Forwarder == n.active.Forwarder && len(n.active.table.Ports) == 0:
		for port := range e.told {
			e.SetUp(port, nil) // the node is alone again
			e.SetLastResort(port, -1)
		}
	case e.Forwarder == n.active.Forwarder:
	case n.Replans && n.spare == nil:
		n.spare = e.Forwarder
	default:
		e.Remove()
	}
}

// spareTurn lets the nodes of a lab load their spares one at a time. All at once they would take
// every CPU just after the lab has settled, and a failure would wait to be noticed.
var spareTurn = make(chan struct{}, 1)

// keepSpare uses a quiet moment to make the next change quick.
func (n *Node) keepSpare(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(max(time.Second, 100*n.ProbeInterval)):
		}
		select {
		case <-ctx.Done():
			return
		case spareTurn <- struct{}{}:
			n.loadSpare()
			<-spareTurn
		}
	}
}

func (n *Node) loadSpare() {
	n.changing.Lock()
	defer n.changing.Unlock()
	if n.spare == nil && n.other == nil && len(n.active.table.Ports) > 0 {
		n.spare, _ = n.active.LoadSpare(n.shared.networks) // without it, that change loads one
	}
}
