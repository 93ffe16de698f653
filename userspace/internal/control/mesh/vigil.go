package mesh

// An open channel shows only that the far end's process runs. So while anything is unsettled,
// a node asks each neighbour that has fallen silent for a word, and hangs up on one that gives
// none. It counts questions rather than time, so a node that was itself held up blames nobody.

// startVigil must follow whatever may leave the node waiting for others.
func (n *Node) startVigil() {
	if n.vigilDue == 0 {
		n.vigilDue = n.now + n.AskEvery
	}
}

func (n *Node) keepVigil() {
	if n.vigilDue == 0 || n.now < n.vigilDue {
		return
	}
	n.vigilDue = 0
	if n.matches() {
		n.outdatedSince = 0
	} else if n.outdatedSince == 0 {
		n.outdatedSince = n.now
	}
	waiting := n.wave.running || !n.atRest() || n.view.leader == nil || !n.matches()
	if waiting {
		n.startVigil()
	}
	for _, l := range n.links {
		switch {
		case l.heard || !waiting || !l.live || !l.channel:
			l.heard = false
			l.asked = 0
		case l.asked >= mostAsks:
			n.blame(l, Hung, "it does not answer")
		default:
			l.asked++
			l.askForAWord()
		}
	}
}

func (l *link) askForAWord() {
	if l.recent {
		l.ask = true
	} else {
		l.want(l.peer) // which any release answers
	}
}
