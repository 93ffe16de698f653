package node

import (
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/plan"
)

func TestAHandOverThatFailedIsTriedAgain(t *testing.T) {
	fixture.NeedRoot(t)
	kernel, err := loader.NewNode(loader.NodeOptions{Links: 2, EthernetOnly: true})
	fixture.Check(t, err)
	t.Cleanup(kernel.Close)
	p := fixture.Plan(t, fixture.Generate(t, "ring:3"), plan.Options{})
	load := func(number uint16) *epoch {
		image, _ := p.Table(0).Image()
		forwarder, err := kernel.Load(image, nil)
		fixture.Check(t, err)
		t.Cleanup(forwarder.Close)
		return &epoch{Forwarder: forwarder, table: &Table{Epoch: number}}
	}
	n := &Node{active: load(1), other: load(2)}

	// The kernel takes no closed program into a jump table.
	working, err := n.other.Transit.Clone()
	fixture.Check(t, err)
	fixture.Check(t, n.other.Transit.Close())
	for try := range 2 {
		if n.handOver() == nil {
			t.Fatalf("try %d claims to have handed over", try)
		}
	}
	n.other.Transit = working
	fixture.Check(t, n.handOver())
}
