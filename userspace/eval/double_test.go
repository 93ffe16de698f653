package eval_test

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

func TestDoubleFailuresAreDistinctAndSeeded(t *testing.T) {
	for topology, want := range map[string]int{"ring:3": 3, "ring:100": 100 * 99 / 2, "ring:5000": 5000} {
		g := fixture.Generate(t, topology)
		for _, spec := range []string{"links:2", "nodes:2"} {
			all := failures(t, spec)(g, rand.New(rand.NewPCG(1, 0)))
			seen := map[string]bool{}
			for _, f := range all {
				var two [2]string
				switch {
				case spec == "links:2" && len(f.Links) == 2 && f.Nodes == nil:
					two = [2]string{fmt.Sprint(f.Links[0]), fmt.Sprint(f.Links[1])}
				case spec == "nodes:2" && len(f.Nodes) == 2 && f.Links == nil:
					two = [2]string{fmt.Sprint(f.Nodes[0]), fmt.Sprint(f.Nodes[1])}
				}
				if two[0] == two[1] {
					t.Fatalf("%s on %s gave %+v", spec, topology, f)
				}
				seen[min(two[0], two[1])+" "+max(two[0], two[1])] = true
			}
			if len(all) != want || len(seen) != want {
				t.Errorf("%s on %s: %d failures, %d different, want %d", spec, topology, len(all), len(seen), want)
			}
			if !reflect.DeepEqual(all, failures(t, spec)(g, rand.New(rand.NewPCG(1, 0)))) {
				t.Errorf("%s on %s differs from one call to the next", spec, topology)
			}
		}
	}
}

func TestDoubleFailuresOnARing(t *testing.T) {
	ring := []*topo.Graph{fixture.Generate(t, "ring:5")}
	// Five ways leave pieces of 1 and 4 nodes, and five of 2 and 3.
	if r := run(t, ring, plan.Options{}, "links:2", 0); r.Trials != 10*20 || r.Reachable != 5*12+5*8 || r.Untried != 0 {
		t.Errorf("%+v", r)
	}
	// Five leave a piece of 3, and five pieces of 1 and 2.
	if r := run(t, ring, plan.Options{}, "nodes:2", 0); r.Trials != 10*6 || r.Reachable != 5*6+5*2 {
		t.Errorf("%+v", r)
	}
}
