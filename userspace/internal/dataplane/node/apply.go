package node

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// stagingGrace is how long after this node a neighbour may stage a plan, unsuspected.
const stagingGrace = time.Second

// Desired is all that a node is to be, whether a plan file says so or a joined network. The node
// keeps it, so nothing in it may change afterwards.
type Desired struct {
	// The node forwards the packets of both tables, and gives the host's the active one. It knows a
	// table by its address, and uses it up as it loads it.
	Active, Other *Table
	Links         map[ids.Link]links.Spec
	Interfaces    map[string]bool // that run the programs even with no link; true if for UDP

	// A change of these alone never waits for the kernel's slow work.
	Gates    map[ids.Link]Gate // a link with none carries a plan if the neighbour's echoes name it
	Expected []netip.Addr      // that the owner sends UDP to, besides the far ends of links
	Doubted  []ids.Host        // to call, as gateways are, and to name in an Event if they are dead
}

// A Gate names the plans whose packets a link may carry. It shuts by itself when the link
// fails, so that one which comes straight back waits for the owner's word.
type Gate struct {
	Plans [2]uint64
	Flaps uint64 // that the owner knew of
}

func (g Gate) admits(plan uint64, l *links.Link) bool {
	return (g.Plans[0] == plan || g.Plans[1] == plan) && g.Flaps == l.Flaps()
}

func (d Desired) hasWiringOf(other Desired) bool {
	return maps.Equal(d.Links, other.Links) && maps.Equal(d.Interfaces, other.Interfaces)
}

// Apply makes the kernel match, and may be repeated, though not by two callers at once. The first
// swaps out the programs of any earlier agent. If a new table cannot be put in force, nothing has
// changed. After any other error the node goes on trying by itself.
func (n *Node) Apply(d Desired) error {
	before := n.desired
	if d.Active == before.Active && d.Other == before.Other && d.hasWiringOf(before) {
		n.hold(d, n.active, n.other)
		return nil
	}
	n.changing.Lock()
	defer n.changing.Unlock()
	if n.active == nil {
		return n.start(d)
	}
	active := n.active
	other := n.other
	next, loaded, err := n.epochsFor(d)
	if err == nil {
		err = n.change(d, next[0], next[1])
		if err != nil && loaded != nil {
			err = errors.Join(err, n.change(before, active, other))
		}
	}
	for _, e := range append(loaded, active, other) {
		if e != nil && e != n.active && e != n.other {
			n.discard(e)
		}
	}
	return err
}

// epochsFor returns the active epoch and the other, and which of them it has had to load.
func (n *Node) epochsFor(d Desired) (next [2]*epoch, loaded []*epoch, err error) {
	if d.Other != nil && d.Other.Epoch == d.Active.Epoch {
		return next, nil, fmt.Errorf("the active plan has epoch %d too; make the new one with `spinney plan --from`", d.Other.Epoch)
	}
	for place, t := range []*Table{d.Active, d.Other} {
		if at := slices.IndexFunc(n.epochs(), func(e *epoch) bool { return e.table == t }); at >= 0 {
			next[place] = n.epochs()[at]
		} else if t != nil {
			if next[place], err = n.loadEpoch(t); err != nil {
				return next, loaded, err
			}
			loaded = append(loaded, next[place])
		}
	}
	return next, loaded, nil
}

func (n *Node) change(d Desired, active, other *epoch) error {
	onlyTables := n.Replans && d.hasWiringOf(n.desired) && active.table.Host.Equal(n.active.table.Host)
	for id, spec := range d.Links {
		if i := n.interfaces[spec.Interface]; i != nil && spec.IsFound() && n.links[id] == nil {
			i.Heard = true
		}
	}
	err := active.AddEntries(active.withheld)
	active.withheld = nil
	n.hold(d, active, other)
	defer n.areas.nudge()
	if onlyTables {
		return errors.Join(err, n.connectEpochs())
	}
	return errors.Join(err, n.survey())
}

// hold makes these the node's wishes and epochs. Only with n.changing held may they bring other tables or wiring.
func (n *Node) hold(d Desired, active, other *epoch) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if active != n.active {
		active.checkedFrom = links.Now()
		n.clearMarks()
	}
	if active != n.active || other != n.other {
		n.active = active
		n.other = other
		n.handedOver = false
		pace.Nudge(n.reroute)
		pace.Nudge(n.rewatch)
	}
	if !d.hasWiringOf(n.desired) {
		n.wanted = d.Interfaces
		n.setLinks(d.Links)
	}
	if !slices.Equal(d.Doubted, n.desired.Doubted) {
		pace.Nudge(n.rewatch)
	}
	newPeers := !slices.Equal(d.Expected, n.desired.Expected) || !d.hasWiringOf(n.desired)
	n.desired = d
	if newPeers {
		n.guardPeers()
	}
	if n.Replans && n.sharing != nil { // or a survey is about to, once it has found the links
		n.publish()
	}
}

// setLinks keeps what is known of the links that stay as they are.
func (n *Node) setLinks(specs map[ids.Link]links.Spec) {
	old := n.links
	n.links = map[ids.Link]*links.Link{}
	for id, spec := range specs {
		known := old[id]
		if known != nil && spec.Seals && !known.Seals && n.areas != nil {
			n.areas.pair.Release() // an earlier agent's programs would go on in clear
		}
		if known != nil && known.Amend(spec) {
			n.links[id] = known
			continue
		}
		n.links[id] = links.New(spec)
		if known != nil {
			n.links[id].Succeed(known)
		}
	}
	for id, l := range old {
		if n.links[id] != l {
			l.WithKeys(links.Keys.Wipe)
		}
	}
}

// handOver lets each epoch's programs hand over the other's packets.
func (n *Node) handOver() (err error) {
	switch {
	case n.handedOver:
	case n.Replans && (n.other == nil || n.other.Forwarder == n.active.Forwarder):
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

func (n *Node) epochs() (epochs []*epoch) {
	for _, e := range []*epoch{n.active, n.other} {
		if e != nil {
			epochs = append(epochs, e)
		}
	}
	return epochs
}
