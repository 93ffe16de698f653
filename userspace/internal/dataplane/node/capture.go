package node

import "github.com/spinney-net/spinney/loader"

// Capture calls a listener with every frame that the node sends, delivers or drops,
// until stopped. While nobody listens, the programs only test a flag.
func (n *Node) Capture(listener loader.Listener) (stop func(), err error) {
	forget, err := n.kernel.Tap().Listen(n.ID, listener)
	if err != nil {
		return nil, err
	}
	n.addTappers(1)
	return func() {
		n.addTappers(-1)
		forget()
	}, nil
}

// addTappers does nothing once the node is closed: a capture may outlast it.
func (n *Node) addTappers(more int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.closed {
		n.kernel.AddTappers(more)
	}
}

// NeighbourIn names the far end of the link that has a slot, and says whether that is sealed.
func (n *Node) NeighbourIn(slot int) (name string, sealed bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, e := range n.epochs() {
		for _, port := range e.table.Ports {
			for _, id := range port.Links {
				l := n.links[id]
				if l == nil {
					continue
				}
				if own, bound := l.Slot(); bound && own == slot {
					return port.Name, l.Seals
				}
			}
		}
	}
	return "", false
}
