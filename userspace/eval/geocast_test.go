package eval_test

import (
	"errors"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/geocast"
)

func TestGeocastOnTheZoo(t *testing.T) {
	totals := map[geocast.Rule]*eval.GeocastResult{geocast.DV4: {}, geocast.PathBased: {}}
	for _, g := range fixture.Sample(readAll(t, "zoo/*.graphml"), 5) {
		e := eval.GeocastExperiment{Rules: []geocast.Rule{geocast.DV4, geocast.PathBased}, Packets: 10, Seed: 1}
		if err := e.Run(t.Context(), g, func(rule geocast.Rule, packet eval.GeocastResult) { totals[rule].Add(packet) }); !errors.Is(err, eval.ErrNoLocations) {
			fixture.Check(t, err)
		}
	}
	dv4 := totals[geocast.DV4]
	path := totals[geocast.PathBased]
	if path.Wanted == 0 || dv4.Reached != dv4.Wanted || path.Reached != path.Wanted || path.Duplicates != 0 || 100*path.Links > 103*path.SPTLinks {
		t.Errorf("dv4 %+v, path %+v", dv4, path)
	}
}

// In a tree there is one way to reach anybody, and flooding takes every link.
func TestGeocastYardsticksOnATree(t *testing.T) {
	e := eval.GeocastExperiment{Rules: geocast.Rules, Packets: 20, Random: true}
	fixture.Check(t, e.Run(t.Context(), fixture.Generate(t, "ba:30,1"), func(rule geocast.Rule, r eval.GeocastResult) {
		want := r.SPTLinks
		if rule == geocast.Flood {
			want = 29
		}
		if r.Links != want || r.SteinerLinks != r.SPTLinks || r.Reached != r.Wanted {
			t.Errorf("%s: %+v", rule, r)
		}
	}))
}
