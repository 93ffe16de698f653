package node

import (
	"slices"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/ids"
	"github.com/spinney-net/spinney/userspace/wire"
)

// holding returns a node that has no kernel, and is past its first Apply.
func holding(d Desired) *Node {
	n := New(Config{})
	n.active = &epoch{table: d.Active}
	n.hold(d, n.active, nil)
	return n
}

func TestGatesChangeWhileTheKernelIsBusy(t *testing.T) {
	d := Desired{Active: &Table{}, Links: map[ids.Link]links.Spec{1: {Interface: "eth1"}}}
	n := holding(d)
	n.changing.Lock() // as while programs are loaded
	d.Gates = map[ids.Link]Gate{1: {Plans: [2]uint64{5}}}
	fixture.Check(t, n.Apply(d))
	if !n.desired.Gates[1].admits(5, n.links[1]) {
		t.Error("the gate is shut")
	}
}

func TestAGateAdmitsItsPlansUntilTheLinkFails(t *testing.T) {
	l := links.New(links.Spec{})
	open := Gate{Plans: [2]uint64{5, 6}}
	outdated := Gate{Plans: open.Plans, Flaps: l.Flaps() + 1}
	if !open.admits(5, l) || !open.admits(6, l) || open.admits(7, l) || outdated.admits(5, l) {
		t.Error("it admits others, or not those")
	}
}

func TestOnlyTheLinksThatChangeStartAfresh(t *testing.T) {
	d := Desired{Active: &Table{}, Links: map[ids.Link]links.Spec{1: {Interface: "eth1"}, 2: {Interface: "eth2"}, 3: {Interface: "eth3"}}}
	n := holding(d)
	before := n.links
	d.Links = map[ids.Link]links.Spec{1: {Interface: "eth1"}, 2: {Interface: "eth9"}}
	n.hold(d, n.active, nil)
	if len(n.links) != 2 || n.links[1] != before[1] || n.links[2] == before[2] || n.links[2].Interface != "eth9" {
		t.Errorf("%v became %v", before, n.links)
	}
}

func TestASecondTableOfOneEpochChangesNothing(t *testing.T) {
	d := Desired{Active: &Table{Epoch: 4}}
	n := holding(d)
	err := n.Apply(Desired{Active: d.Active, Other: &Table{Epoch: 4}, Links: map[ids.Link]links.Spec{1: {}}})
	if err == nil || !strings.Contains(err.Error(), "epoch 4 too") || n.other != nil || len(n.links) != 0 || n.desired.Other != nil {
		t.Errorf("got %v, with %+v", err, n.desired)
	}
}

func TestNeighboursKeepTheirGeocastPorts(t *testing.T) {
	r := &areaRouter{ports: make([]wire.NodeID, 2)}
	var got []int
	for _, name := range []string{"a", "b", "a", "c"} {
		got = append(got, r.portFor(wire.IDOf(name)))
	}
	if !slices.Equal(got, []int{0, 1, 0, -1}) {
		t.Error(got)
	}
}
