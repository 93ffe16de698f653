package study

import (
	"context"
	"errors"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/plan"
)

// TestMain leaves out the points of the charts that no claim rests on.
func TestMain(m *testing.M) {
	if !fixture.FullSize() {
		sweepSizes = []int{1000}
		forestSizes = []int{100, forestNodes}
		treeCounts = []int{1, 4, 15}
		failureRates = []int{0, 30}
	}
	m.Run()
}

func noProgress(int, int) {}

// figures returns the numbers in a row's last cell.
func figures(t *testing.T, s Section, row string) (numbers []float64) {
	t.Helper()
	at := slices.IndexFunc(s.Table, func(cells []string) bool { return strings.HasPrefix(cells[0], row) })
	if at < 0 {
		t.Fatalf("%s has no row %q", s.Title, row)
	}
	cells := s.Table[at]
	for _, text := range regexp.MustCompile(`[0-9][0-9.]*`).FindAllString(cells[len(cells)-1], -1) {
		number, err := strconv.ParseFloat(text, 64)
		fixture.Check(t, err)
		numbers = append(numbers, number)
	}
	return numbers
}

// Each section runs on one graph of each kind. The claims are the papers', and the manual's
// page on experiments has those that Spinney does not repeat.
func TestSectionsAgreeWithThePapers(t *testing.T) {
	type table = func(row string) []float64
	for name, c := range map[string]struct {
		section func(*runner) Section
		claims  func(table) map[string]bool
	}{
		"single failures": {singleFailures, func(row table) map[string]bool {
			stretch := row("Mean stretch")[0]
			throughRoot := row("Affected packets")
			return map[string]bool{
				"the stretch is from 1.15 to 1.40": stretch >= 1.15 && stretch <= 1.40,
				"LFR adds hardly any":              math.Abs(row("with a tree link down")[0]-stretch) < 0.05,
				"nor does NFR":                     math.Abs(row("with a node down")[0]-stretch) < 0.05,
				"ILFR spares the root":             throughRoot[0] < throughRoot[1],
			}
		}},
		"forests": {forests, func(row table) map[string]bool {
			stretch := row("Mean stretch")
			oneTree := row("Delivered with 30% down")[0]
			return map[string]bool{
				"tau rises from RM to BFM":     slices.IsSorted(row("Tau")),
				"the stretch falls towards 1":  stretch[0] > stretch[1] && stretch[1] > stretch[2] && stretch[2] >= 1,
				"one tree delivers under half": oneTree < 50,
				"a forest delivers more":       row("with 15 trees")[0] > oneTree,
				"and with recovery, over 97%":  row("with 15 trees and")[0] > 97,
			}
		}},
		"gravity-pressure": {gravityPressure, func(row table) map[string]bool {
			stretch := row("Mean stretch")
			return map[string]bool{
				"every packet arrives":      row("Delivered")[0] == 100,
				"a reused route is shorter": stretch[0] < stretch[1],
			}
		}},
		"layers": {routingLayers, func(row table) map[string]bool {
			local := row("RRL, local")[0]
			return map[string]bool{
				"five layers are enough":          row("Most layers")[0] <= 5,
				"a backup path is not the best":   local > row("Best backup")[0],
				"more layers make it shorter":     row("with 10 layers")[0] < local,
				"and so does a source's recovery": row("with global")[0] < local,
			}
		}},
		"geocast": {geocastPaper, func(row table) map[string]bool {
			path := row("path")[0]
			dv4 := row("dv4")[0]
			return map[string]bool{
				"the path-based rule is near the tree": path >= 0.95 && path <= 1.05,
				"DV4 lies between it and flooding":     path < dv4 && dv4 < row("flood")[0],
			}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r := &runner{ctx: t.Context(), seed: 1, mostGraphs: 1}
			section := c.section(r)
			fixture.Check(t, r.err)
			for claim, holds := range c.claims(func(row string) []float64 { return figures(t, section, row) }) {
				if !holds {
					t.Errorf("not so that %s: %q", claim, section.Table)
				}
			}
		})
	}
}

// On a ring of 9, a packet has two ways, and only a scheme that recovers finds the second.
func TestSchemesOnARing(t *testing.T) {
	page, err := Topology(t.Context(), "ring", fixture.Generate(t, "ring:9"), plan.Options{}, noProgress)
	fixture.Check(t, err)
	for _, row := range page.Sections[1].Table[1:] {
		recovers := row[0] != "tree" && row[0] != "gfr"
		if !strings.HasPrefix(row[1], "100%") || row[0] != "nfr" && strings.HasPrefix(row[2], "100%") != recovers {
			t.Errorf("%q", row)
		}
	}
}

// In one tree a leaf's flows all take one of its three spines, where ECMP takes each.
func TestLoadOnAFabric(t *testing.T) {
	r := &runner{ctx: t.Context(), seed: 1}
	section := subject{"clos", fixture.Generate(t, "clos:3x2"), plan.Options{Root: "0"}}.load(r)
	fixture.Check(t, r.err)
	if tree := section.Table[2]; len(section.Table) != 9 || tree[0] != "tree" || !strings.HasPrefix(tree[1], "3.00 ±") {
		t.Errorf("%q", section.Table)
	}
}

func TestEverySectionEndsWithTheError(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	s := subject{"ring", fixture.Generate(t, "ring:9"), plan.Options{}}
	for i, section := range []func(*runner) Section{
		singleFailures, forests, gravityPressure, routingLayers, geocastPaper, s.network, s.schemes, s.load, s.trees, s.geocast,
	} {
		r := &runner{ctx: ctx}
		if _, err := r.write(&Page{}, noProgress, section); !errors.Is(err, context.Canceled) {
			t.Errorf("section %d: %v", i, err)
		}
	}
	if _, err := Topology(t.Context(), "ring", s.graph, plan.Options{Root: "nobody"}, noProgress); err == nil {
		t.Error("an unknown root gave no error")
	}
}
