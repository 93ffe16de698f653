package announce

import (
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// newListener returns a node with one link, whose messages must all decode.
func newListener(t *testing.T) (n *Node, told map[ids.Host]bool) {
	told = map[ids.Host]bool{}
	n = New(Config{Self: 0, Start: 1, MaxOwn: MaxOwn, MaxHeld: MaxHeld, Send: func(_ ids.Link, m *Message) {
		decoded, err := Decode(m.Encode())
		fixture.Check(t, err)
		for _, have := range decoded.Have {
			told[have.Origin] = true
		}
	}})
	n.Open(1, Neighbour{})
	return n, told
}

// flood sends the fullest messages that there are, each about other origins.
func flood(n *Node, add func(m *Message, origin ids.Host)) {
	for round := range 4 {
		var m Message
		for i := range maxOrigins {
			add(&m, ids.Host(1000+round*maxOrigins+i))
		}
		n.Receive(0, 1, &m)
	}
}

func addUpdate(after uint64) func(*Message, ids.Host) {
	return func(m *Message, origin ids.Host) {
		m.Updates = append(m.Updates, Update{Origin: origin, After: after, Pages: []Page{{Version: after + 1}}})
	}
}

func TestANeighboursWordFillsNoMap(t *testing.T) {
	n, _ := newListener(t)
	flood(n, func(m *Message, origin ids.Host) { m.Have = append(m.Have, Have{Origin: origin, Version: 1}) })
	flood(n, addUpdate(5))
	flood(n, addUpdate(0))
	if l := n.links[1]; len(l.theirs) > 2*maxOrigins || len(l.tell) > 2*maxOrigins || len(n.origins) > maxOrigins {
		t.Errorf("%d versions, %d to tell, %d origins", len(l.theirs), len(l.tell), len(n.origins))
	}
	n.Poll(0)
}

func TestALongListIsSentInParts(t *testing.T) {
	n, told := newListener(t)
	flood(n, addUpdate(5))
	n.SetMembers(0, map[ids.Host]bool{1: true})
	n.Receive(0, 1, &Message{Updates: []Update{{Origin: 1, After: 5, Pages: []Page{{Version: 6}}}}})
	n.Poll(0)
	if len(told) <= maxOrigins || !told[1] {
		t.Errorf("it has told of %d origins, and of the member: %v", len(told), told[1])
	}
}

func TestStrangersLeaveRoomForAMember(t *testing.T) {
	n, told := newListener(t)
	flood(n, addUpdate(0))
	var pages Message
	addUpdate(0)(&pages, 1)
	n.Receive(0, 1, &pages) // before its plan
	n.SetMembers(0, map[ids.Host]bool{1: true})
	n.Poll(0)
	n.Receive(0, 1, &pages)
	if !told[1] || n.versionOf(1) != 1 {
		t.Errorf("it has asked: %v; it has the version %d", told[1], n.versionOf(1))
	}
}
