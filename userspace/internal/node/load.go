package node

import "github.com/spinney-net/spinney/loader"

// loadEpoch puts a table into the kernel. That is slow, since the kernel verifies the
// programs each time, so a joined node writes over those that it has where it can.
func (n *Node) loadEpoch(t *Table) (*epoch, error) {
	var (
		forwarder *loader.Forwarder
		err       error
	)
	switch {
	case n.Joined == nil:
		forwarder, err = n.kernel.Load(t.Image, t.Directory)
	case n.mayShare(t):
		return n.share(t)
	default:
		forwarder, err = n.reload(t)
	}
	if err != nil {
		return nil, err
	}
	return newEpoch(t, forwarder), nil
}

func (n *Node) reload(t *Table) (*loader.Forwarder, error) {
	spare := n.spare
	n.spare = nil
	forwarder, err := n.kernel.Reload(spare, t.Image, t.Directory)
	if spare != nil && spare != forwarder {
		spare.Unpin()
		spare.Close()
	}
	return forwarder, err
}

// mayShare reports whether the node is alone, so that its active table forwards nothing.
func (n *Node) mayShare(t *Table) bool {
	alone := n.active != nil && n.other == nil && len(n.active.table.Ports) == 0
	return alone && n.active.Fits(t.Image, t.Directory)
}

// share stages a table in the active one's forwarder. Without its directory, the host's own
// packets cannot use it yet.
func (n *Node) share(t *Table) (*epoch, error) {
	forwarder, err := n.kernel.Reload(n.active.Forwarder, t.Image, nil)
	if err != nil {
		return nil, err
	}
	e := newEpoch(t, forwarder)
	e.withheld = t.Directory
	return e, nil
}

// discard lets go of an epoch that no frame reaches any more.
func (n *Node) discard(e *epoch) {
	switch {
	case e.Forwarder == n.active.Forwarder && len(n.active.table.Ports) == 0:
		for port := range e.told {
			e.SetUp(port, nil) // the node is alone again
			e.SetLastResort(port, -1)
		}
	case e.Forwarder == n.active.Forwarder:
	case n.Joined != nil && n.spare == nil:
		n.spare = e.Forwarder
	default:
		e.Remove()
	}
}

// loadSpare uses a quiet moment to make a joined node's next change quick.
func (n *Node) loadSpare() {
	n.changing.Lock()
	defer n.changing.Unlock()
	if n.Joined != nil && n.spare == nil && n.other == nil && len(n.active.table.Ports) > 0 {
		n.spare, _ = n.active.LoadSpare() // without it, that change loads one
	}
}
