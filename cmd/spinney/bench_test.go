package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
)

func TestCasePatterns(t *testing.T) {
	for patterns, want := range map[string]string{
		"forest":           "forest",
		"fib[46] floor":    "fib4 fib6 floor",
		"fib[!4]":          "fib6",
		"geocast-?? *4-1m": "geocast-16 geocast-64 fib4-1m",
	} {
		got, err := matchCases(strings.Fields(patterns))
		if err != nil || strings.Join(got, " ") != want {
			t.Errorf("%s: %v, %v", patterns, got, err)
		}
	}
}

func TestWrongCallsOfBench(t *testing.T) {
	for call, message := range map[string]string{
		"--case floor --case frst*": `"frst*" matches no case`,
		"--case fib[4":              "not a shell pattern",
		"--case floor --part chain": "--case is for --part packet",
	} {
		spinney(t, strings.Fields("bench "+call)...).fails(t, 2, message)
	}
}

func TestOnlyTheChosenCasesRun(t *testing.T) {
	fixture.NeedRoot(t)
	summary := decode[benchSummary](t, spinney(t, "bench", "--case", "fl??r", "--rounds", "1", "--json"))
	if len(summary.Cases) != 1 || summary.Cases[0].Name != "floor" {
		t.Errorf("%+v", summary)
	}
	text := spinney(t, "bench", "--case", "floor", "--rounds", "1").succeeds(t)
	if got := firstColumn(text); !slices.Equal(got, []string{"CASE", "floor", "fib4"}) {
		t.Error(text)
	}
}

// firstColumn is that of the first table.
func firstColumn(text string) (cells []string) {
	table, _, _ := strings.Cut(text, "\n\n")
	for line := range strings.Lines(table) {
		cells = append(cells, strings.Fields(line)[0])
	}
	return cells
}
