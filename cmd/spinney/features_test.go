package main

import (
	"path/filepath"
	"slices"
	"testing"
)

func TestAPlanKeepsItsFeaturesUntilTheFlagSaysOtherwise(t *testing.T) {
	dir := t.TempDir()
	old := filepath.Join(dir, "old.plan")
	next := filepath.Join(dir, "next.plan")
	spinney(t, "plan", "abilene", "--features", "none", "-o", old).succeeds(t)
	for _, c := range []struct{ args, want []string }{
		{[]string{"abilene"}, []string{"lookahead", "search"}},
		{[]string{"abilene", "--from", old}, nil},
		{[]string{old, "--root", "Denver"}, nil},
		{[]string{"abilene", "--from", old, "--features", "search"}, []string{"search"}},
		{[]string{old, "--features", "all"}, []string{"lookahead", "search"}},
	} {
		got := decode[planSummary](t, spinney(t, append([]string{"plan", "--json", "-o", next}, c.args...)...))
		if !slices.Equal(got.Features, c.want) || got.DepthFirst != slices.Contains(c.want, "search") {
			t.Errorf("%q: %+v", c.args, got)
		}
	}
	spinney(t, "plan", "abilene", "--features", "speed", "-o", next).fails(t, 2, `no feature is named "speed"`)
}

func TestTraceAndEvalNameTheDepthFirstSearch(t *testing.T) {
	route := decode[trace](t, spinney(t, "trace", "gnm:9,11", "--seed", "22", "2", "4", "--fail-link", "0,2", "--fail-link", "4,5", "--json"))
	if !route.Delivered || route.Hops[len(route.Hops)-1].Mode != "depth_first" {
		t.Errorf("%+v", route)
	}
	totals := decode[struct{ Modes map[string]int }](t, spinney(t, "eval", "abilene", "--fail", "links:2", "--json"))
	if totals.Modes["depth_first"] == 0 || totals.Modes["pressure"] != 0 {
		t.Errorf("%+v", totals)
	}
}
