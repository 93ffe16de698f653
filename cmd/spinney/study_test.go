package main

import (
	"encoding/csv"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/cmd/internal/study"
	"github.com/spinney-net/spinney/cmd/internal/trials"
	"github.com/spinney-net/spinney/internal/fixture"
)

func TestEvalOverSeedsAndShares(t *testing.T) {
	args := strings.Fields("eval ba:40,2 --scheme gfr --fail even:0,0.5 --seeds 3 --pairs 20 --tables")
	ev := decode[trials.Summary](t, spinney(t, append(args, "--json")...))
	none := ev.Failures[0]
	half := ev.Failures[1]
	if ev.Trials != 2*3*20*20 || none.Delivered != none.Trials || none.Spread.Delivery != 0 ||
		half.Delivered == half.Trials || half.Spread.Delivery == 0 || ev.TableBytes.Median < 1000 {
		t.Errorf("%+v", ev)
	}
	rows, err := csv.NewReader(strings.NewReader(spinney(t, append(args, "--csv")...).succeeds(t))).ReadAll()
	if err != nil || len(rows) != 7 || !slices.Equal(rows[6][:5], []string{"ba:40,2", "even:0.5", "3", "400", "400"}) {
		t.Errorf("%q, %v", rows, err)
	}
}

func TestEvalWithLoad(t *testing.T) {
	// In one tree, a leaf's flows all take one of its two spines.
	args := strings.Fields("eval clos:2x3 line:3 --scheme tree --load")
	ev := decode[trials.Summary](t, spinney(t, append(args, "--json")...))
	if ev.BusiestLink != 2 || ev.Topologies[1].BusiestLink != 1 || ev.LoadPairs != 6 || ev.UntriedPairs != 0 {
		t.Errorf("%+v", ev)
	}
	if out := spinney(t, append(args, "--pairs", "1")...).succeeds(t); !strings.Contains(out, "2.00 ±") ||
		!strings.Contains(out, "a sample: 1 of 6") {
		t.Error(out)
	}
}

func TestAFileNameIsNoFormula(t *testing.T) {
	cmd := command("eval", "=1+1", "--csv")
	cmd.Dir = filepath.Dir(writeFile(t, "=1+1", "a b"))
	if out := finish(t, cmd).succeeds(t); !strings.Contains(out, "\n'=1+1,none,") {
		t.Error(out)
	}
}

func TestTheKernelRefusesTheDisk(t *testing.T) {
	const refusal = "only trace, eval and draw"
	spinney(t, "plan", "abilene", "--embedding", "hyperbolic", "-o", "-").fails(t, 1, refusal)
	spinney(t, "eval", "abilene", "--embedding", "hyperbolic", "--engine", "xdp").fails(t, 2, refusal)
	spinney(t, "plan", "ring:100", "--scheme", "rrl", "-o", "-").fails(t, 1, "more than 31 routing layers")
	spinney(t, "plan", "ring:10", "--scheme", "rrl", "--layers", "2", "-o", "-").fails(t, 1, "needs 5 routing layers")
}

func TestReportAndDrawingOfATopology(t *testing.T) {
	topology := writeFile(t, "<i>net", "b|<script>\nb|c\nc|<script>\n")
	page := filepath.Join(t.TempDir(), "report.html")
	schemes := decode[study.Page](t, spinney(t, "report", topology, "-o", page, "--json")).Sections[1].Table
	if len(schemes) != 9 || schemes[1][0] != "auto" || schemes[1][2] != "100%, 1.000" {
		t.Errorf("%q", schemes)
	}
	html, err := os.ReadFile(page)
	fixture.Check(t, err)
	for _, out := range []string{string(html), spinney(t, "draw", topology, "b", "c", "--fail-link", "b,c", "-o", "-").succeeds(t)} {
		if strings.Contains(out, "<script") || strings.Contains(out, "<i>") || !strings.Contains(out, "&lt;script&gt;") {
			t.Error(out)
		}
	}
	spinney(t, "draw", topology, "-o", topology).fails(t, 2, "overwrite its own topology")
}
