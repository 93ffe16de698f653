package study

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/plan"
)

func noProgress(int, int) {}

// figure returns the first number in a row's last cell.
func figure(t *testing.T, s Section, row string) float64 {
	t.Helper()
	at := slices.IndexFunc(s.Table, func(cells []string) bool { return strings.HasPrefix(cells[0], row) })
	if at < 0 {
		t.Fatalf("%s has no row %q", s.Title, row)
	}
	cells := s.Table[at]
	number, err := strconv.ParseFloat(strings.TrimRight(strings.Fields(cells[len(cells)-1])[0], "%,;"), 64)
	fixture.Check(t, err)
	return number
}

// The bounds are the papers' claims. The other sections take minutes.
func TestSectionsAgreeWithThePapers(t *testing.T) {
	r := &runner{ctx: t.Context(), seed: 1}
	pressure := gravityPressure(r)
	geocast := r.geocast(r.graphs(2, "waxman:26,34"), true, "")
	fixture.Check(t, r.err)
	if delivered := figure(t, pressure, "Delivered"); delivered != 100 {
		t.Errorf("gravity-pressure delivers %v%%", delivered)
	}
	path, dv4, flood := figure(t, geocast, "path"), figure(t, geocast, "dv4"), figure(t, geocast, "flood")
	if path < 0.95 || path > 1.05 || path >= dv4 || dv4 >= flood {
		t.Errorf("links over the tree's: path %v, dv4 %v, flood %v", path, dv4, flood)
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

func TestEverySectionEndsWithTheError(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	s := subject{"ring", fixture.Generate(t, "ring:9"), plan.Options{}}
	for i, section := range []func(*runner) Section{
		singleFailures, forests, gravityPressure, routingLayers, geocastPaper, s.network, s.schemes, s.trees, s.geocast,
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
