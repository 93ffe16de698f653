package mesh

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/wire"
)

// Nodes of different releases must derive the same from one plan. The file and these sums were
// made by release 71a799c, of a network with costs, parallel links and a drained node.
func TestAReleasedPlanGivesWhatItGaveThatRelease(t *testing.T) {
	stored, err := os.ReadFile("testdata/71a799c.plan")
	fixture.Check(t, err)
	p, err := DecodePlan(stored)
	fixture.Check(t, err)
	if !bytes.Equal(p.Encode(), stored) {
		t.Error("it is stored otherwise")
	}
	expanded, err := p.Expand(testPools)
	fixture.Check(t, err)
	derived := map[string]string{}
	for node := range p.Members {
		image, _ := expanded.Table(node).Image()
		derived["labels"] += fmt.Sprintf("%x", wire.AppendLabels(nil, expanded.Labels(node)))
		derived["indexes"] += fmt.Sprint(image.Ends, image.Keys, image.Bearings) // of its keys, those of lane 0
		derived["hubs"] += fmt.Sprint(image.Bypasses)
		derived["addresses"] += fmt.Sprint(expanded.Graph.Nodes[node].IPv6, testPools.IPv4For(p.Members[node].Name))
	}
	for what, want := range map[string]string{"labels": "09a11fcf7af17bf9", "indexes": "f0c56ac861573790", "hubs": "5a0bf20fb5ef51eb", "addresses": "8dcd0f9e9e92bbfd"} {
		if got := fmt.Sprintf("%.8x", sha256.Sum256([]byte(derived[what]))); got != want {
			t.Errorf("the %s have the sum %s, and had %s", what, got, want)
		}
	}
}

// What the features add to that must never change either: a later release would forward in loops
// beside this one. Other tests show these to be right, and this one that they stay.
func TestTheFeaturesGiveWhatTheyFirstGave(t *testing.T) {
	stored, err := os.ReadFile("testdata/71a799c.plan")
	fixture.Check(t, err)
	p, err := DecodePlan(stored)
	fixture.Check(t, err)
	p.Features = []string{"lookahead", "search"}
	expanded, err := p.Expand(testPools)
	fixture.Check(t, err)
	var derived []int
	for node := range p.Members {
		for _, n := range expanded.Table(node).Neighbours {
			derived = append(derived, n.Mark, n.MarkBits, n.Back)
			for to := range p.Members {
				for tree, label := range expanded.Labels(to) {
					derived = append(derived, n.Distance(tree, label))
				}
			}
		}
	}
	const want = "510243d2c692adc3"
	if got := fmt.Sprintf("%.8x", sha256.Sum256(fmt.Append(nil, derived))); got != want {
		t.Errorf("the marks and distances have the sum %s, and had %s", got, want)
	}
}
