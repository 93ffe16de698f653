// Package growth is GFR's protocol for growing k trees (Houthooft et al., section
// VI). A Node has no sockets and no clock. It needs links that keep their messages
// in order and lose none.
package growth

import (
	"cmp"
	"slices"

	"github.com/spinney-net/spinney/userspace/internal/research/schedule"
)

// A Key is a node's identity. The k highest are elected as roots.
type Key uint64

// A Message offers the sender as a parent in the tree of one root. With no path it
// says that the sender has lost its place there, and asks for offers.
type Message struct {
	Root       Key
	Path       []Key // the paper's P: from the root down to the sender
	Coordinate []int // that the receiver would have
}

// An Envelope is a message and its port.
type Envelope = schedule.Envelope[Message]

const (
	noParent = -1
	// The paper has no bound on the growth in RM. With one on the changes that do
	// not shorten a coordinate, it must end.
	maxSwitches = 16
)

// A Node knows only its key and its number of neighbours.
type Node struct {
	key    Key
	degree int
	k      int
	rule   Rule
	trees  []*tree // of the highest roots heard of, highest first

	OnCycle func(members []Key) // optional: called when this node detects one
}

// A tree is a node's place under one root.
type tree struct {
	root       Key
	parent     int // a port
	path       []Key
	coordinate []int
	shortest   int // of the coordinates so far: the paper's |u*|
	children   []bool
	switches   int
}

// NewNode returns a node, and the messages with which it stands for election.
func NewNode(key Key, degree, k int, rule Rule) (*Node, []Envelope) {
	n := &Node{key: key, degree: degree, k: k, rule: rule}
	own := n.elect(key)
	own.path = []Key{key}
	return n, n.announce(own)
}

// elect returns the tree of a root, or nil if k higher ones are known. Trees grow
// while the election runs, so nobody needs to learn that it has ended.
func (n *Node) elect(root Key) *tree {
	at, known := slices.BinarySearchFunc(n.trees, root, func(t *tree, root Key) int {
		return cmp.Compare(root, t.root)
	})
	if at == n.k {
		return nil
	}
	if !known {
		n.trees = slices.Insert(n.trees, at, &tree{root: root, parent: noParent, children: make([]bool, n.degree)})
		n.trees = n.trees[:min(len(n.trees), n.k)]
	}
	return n.trees[at]
}

// Receive is the paper's Algorithm 1.
func (n *Node) Receive(e Envelope) []Envelope {
	m := e.Message
	t := n.elect(e.Message.Root)
	if t == nil {
		return nil
	}
	t.children[e.Port] = len(m.Path) >= 2 && m.Path[len(m.Path)-2] == n.key
	switch own := slices.Index(m.Path, n.key); {
	case e.Port == t.parent && (m.Path == nil || own >= 0):
		if own >= 0 && n.OnCycle != nil {
			n.OnCycle(m.Path[own:])
		}
		// Cycle resolution: tell the children, and ask the others for a new parent.
		t.parent = noParent
		t.path = nil
		t.coordinate = nil
		return n.announce(t)
	case m.Path == nil && t.path != nil:
		return []Envelope{t.offer(e.Port)}
	case m.Path == nil, own >= 0: // cycle avoidance
		return nil
	case t.path != nil && e.Port != t.parent && !n.prefers(t, e):
		return nil
	}
	path := append(slices.Clip(m.Path), n.key)
	if slices.Equal(path, t.path) {
		return nil
	}
	if t.shortest == 0 || len(m.Coordinate) < t.shortest {
		t.shortest = len(m.Coordinate)
	}
	t.parent = e.Port
	t.path = path
	t.coordinate = m.Coordinate
	return n.announce(t)
}

// prefers decides whether to leave a parent for another.
func (n *Node) prefers(t *tree, e Envelope) bool {
	if n.cost(t, e.Port, len(e.Message.Coordinate)) >= 0 {
		return false
	}
	if len(e.Message.Coordinate) < t.shortest {
		return true
	}
	t.switches++
	return t.switches <= maxSwitches
}

func (n *Node) announce(t *tree) (out []Envelope) {
	for port := range n.degree {
		out = append(out, t.offer(port))
	}
	return out
}

func (t *tree) offer(port int) Envelope {
	m := Message{Root: t.root, Path: t.path}
	if t.path != nil {
		m.Coordinate = append(slices.Clip(t.coordinate), port+1)
	}
	return Envelope{Port: port, Message: m}
}
