package mesh

// A plan is large, and on a switch a wave crosses nearly every link only to meet itself. So a
// neighbour that should get the order from this node's own parent is sent a brief: only the
// wave's name. If the order does not come that way after all, it says that it wants it.

func (n *Node) mayBrief(l *link) bool {
	parent := n.wave.parent
	return n.wave.order.Plan != nil && parent != nil && n.hearsFrom(l, parent.peer)
}

func (n *Node) hearBrief(l *link, id WaveID) {
	l.brief = id
	l.wantAt = n.now + briefPatience
	n.followBrief(l)
}

// followBrief takes a brief for the order that it stands for, once the node has that or a later one.
func (n *Node) followBrief(l *link) {
	id := l.brief
	switch {
	case id == WaveID{}:
		return
	case id.compare(n.wave.id) <= 0 || !l.live:
		n.hearOrder(l, &Order{Wave: id})
	case n.now >= l.wantAt:
		l.steps = append(l.steps, Step{Want: &id})
	default:
		return
	}
	l.brief = WaveID{}
}

func (n *Node) hearWant(l *link, id WaveID) {
	if id == n.wave.id && n.wave.awaits(l) && l.briefed == id {
		l.briefed = WaveID{}
		n.sendOrder(l)
	}
}
