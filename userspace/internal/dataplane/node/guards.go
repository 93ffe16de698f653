package node

import (
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/attach"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// loadGuards loads what the links need, and puts that to work at once unless an earlier agent's programs still run.
func (n *Node) loadGuards() (err error) {
	var guarded, sealed bool
	for _, l := range n.links {
		guarded = guarded || l.IsGuarded()
		sealed = sealed || l.Opens
	}
	if guarded && n.guards == nil {
		n.guards, err = n.kernel.LoadGuards(n.ID)
	}
	if sealed && err == nil {
		err = n.guards.LoadCipher()
	}
	if err != nil || !n.led {
		return err
	}
	return n.leadGuards()
}

func (n *Node) leadGuards() error {
	if n.guards == nil {
		return nil
	}
	return n.guards.Lead(n.active.Forwarder)
}

// setGuards must follow a change of the links' slots or terms, or of the epochs.
func (n *Node) setGuards() error {
	leaves := map[int]loader.Leaf{}
	for _, l := range n.links {
		if slot, bound := l.Slot(); bound && l.Leaf != nil {
			leaves[slot] = n.describeLeaf(l)
		}
	}
	var err error
	if n.guards != nil {
		err = n.guards.SetLeaves(leaves)
	}
	for _, l := range n.links {
		l.SetGuard()
	}
	return err
}

// describeLeaf lets one send from its prefixes, and of the nodes' addresses only from its own.
func (n *Node) describeLeaf(l *links.Link) loader.Leaf {
	leaf := loader.Leaf{Node: l.Neighbour, Host: uint64(l.Leaf.Host), Senders: map[netip.Prefix]bool{}}
	for _, prefix := range l.Leaf.Prefixes {
		leaf.Senders[prefix] = true
	}
	for _, pool := range n.active.table.Host.Routes {
		leaf.Senders[pool] = false
	}
	for _, e := range n.epochs() {
		at := slices.IndexFunc(e.table.Ports, func(p Port) bool { return p.ID == l.Neighbour })
		if at < 0 {
			continue
		}
		port := &e.table.Ports[at]
		leaf.Places = append(leaf.Places, loader.Place{Epoch: e.table.Epoch, Position: port.Position})
		for _, addr := range port.Addresses {
			leaf.Senders[netip.PrefixFrom(addr, addr.BitLen())] = true
		}
	}
	return leaf
}

// isChecked reports whether each frame's sender is looked up on an interface of a joined node. That
// is spared only where there are neighbours, and all of them are trusted with the wire.
func (n *Node) isChecked(i *attach.Interface) bool {
	if !n.Replans || i.UDP { // whose program looks anyway
		return false
	}
	trusted := false
	for _, l := range n.links {
		if l.Interface == i.Name && l.IsGuarded() {
			return true
		}
		trusted = trusted || l.Interface == i.Name
	}
	return !trusted
}

// WithKeys lets the owner change a link's keys. It reports false if the link has no place for them,
// as while its interface is missing.
func (n *Node) WithKeys(id ids.Link, change func(links.Keys)) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	l := n.links[id]
	return l != nil && l.WithKeys(change)
}
