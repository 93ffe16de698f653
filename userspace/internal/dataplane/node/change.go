package node

import (
	"errors"
	"fmt"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// stagingGrace is how long after this node a neighbour may stage a plan, unsuspected.
const stagingGrace = time.Second

// Stage makes the node forward the packets of a second table, in place of any
// other that it held beside the active one. If it fails, nothing has changed.
func (n *Node) Stage(t *Table) error {
	n.changing.Lock()
	defer n.changing.Unlock()
	if t.Epoch == n.active.table.Epoch {
		return fmt.Errorf("the active plan has epoch %d too; make the new one with `spinney plan --from`", t.Epoch)
	}
	staged, err := n.loadEpoch(t)
	if err != nil {
		return err
	}
	staged.checkedFrom = links.Now() + stagingGrace
	displaced := n.other
	if err := n.change(n.active, staged); err != nil {
		err = errors.Join(err, n.change(n.active, displaced))
		n.discard(staged)
		return err
	}
	if displaced != nil {
		n.discard(displaced)
	}
	return nil
}

// Activate makes the active table and the other change places.
func (n *Node) Activate() error {
	n.changing.Lock()
	defer n.changing.Unlock()
	if n.other == nil {
		return errors.New("no plan is staged")
	}
	err := n.other.AddEntries(n.other.withheld)
	n.other.withheld = nil
	return errors.Join(err, n.change(n.other, n.active))
}

// Retire lets go of the table that is not active, and of the links that only it used.
func (n *Node) Retire() error {
	n.changing.Lock()
	defer n.changing.Unlock()
	retired := n.other
	if retired == nil {
		return nil
	}
	defer n.discard(retired)
	return n.change(n.active, nil)
}

func (n *Node) change(active, other *epoch) error {
	sameHost := active.table.Host.Equal(n.active.table.Host)
	if err := n.hold(active, other); err != nil {
		return err
	}
	defer n.areas.nudge()
	if n.Joined == nil || !sameHost {
		return n.survey()
	}
	n.mu.Lock() // no interface, link or route has changed
	n.publish()
	n.mu.Unlock()
	return n.connectEpochs()
}

// hold makes these the node's epochs, and theirs the node's links.
func (n *Node) hold(active, other *epoch) error {
	specs, err := linksOf(held(active, other))
	if err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if active != n.active {
		active.checkedFrom = links.Now()
		n.clearMarks()
	}
	n.active = active
	n.other = other
	n.handedOver = false
	if n.Joined == nil {
		n.setLinks(specs)
		for _, e := range n.epochs() {
			e.prefixes.SetDead(n.dead)
		}
	}
	nudge(n.rewatch)
	return nil
}

// setLinks keeps what is known of the links that stay as they are.
func (n *Node) setLinks(specs map[ids.Link]links.Spec) {
	old := n.links
	n.links = map[ids.Link]*links.Link{}
	for id, spec := range specs {
		known := old[id]
		if known != nil && known.Given == spec {
			n.links[id] = known
			continue
		}
		n.links[id] = links.New(spec)
		if known != nil {
			n.links[id].Succeed(known)
		}
	}
	n.guardPeers()
}

// handOver lets each epoch's programs hand over the other's packets.
func (n *Node) handOver() (err error) {
	switch {
	case n.handedOver:
	case n.Joined != nil && (n.other == nil || n.other.Forwarder == n.active.Forwarder):
		n.active.StopHandingOver()
	case n.other == nil:
		err = n.active.HandOver(0, nil)
	default:
		err = errors.Join(
			n.active.HandOver(n.other.table.Epoch, n.other.Forwarder),
			n.other.HandOver(n.active.table.Epoch, n.active.Forwarder))
	}
	n.handedOver = err == nil
	return err
}

func (n *Node) epochs() []*epoch { return held(n.active, n.other) }

func held(active, other *epoch) (epochs []*epoch) {
	for _, e := range []*epoch{active, other} {
		if e != nil {
			epochs = append(epochs, e)
		}
	}
	return epochs
}
