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
		got, err := chooseCases(strings.Fields(patterns), false, false)
		if err != nil || strings.Join(got, " ") != want {
			t.Errorf("%s: %v, %v", patterns, got, err)
		}
	}
}

func TestWrongCallsOfBench(t *testing.T) {
	for call, message := range map[string]string{
		"--case floor --case frst*": `"frst*" matches no case`,
		"--case object":             "matches no case",
		"--compare=":                "needs a file's name",
		"--compare a --benchstat -": "cannot share standard output",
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

func TestSealingBesideOthers(t *testing.T) {
	if got := withBaselines([]string{"open-64"}); !slices.Contains(got, "open-64-xcrypto") {
		t.Errorf("the baselines are %v", got)
	}
	sealed := benchTunnel{Name: "sealed", Packets: 90_000, TCP: 1e9}
	for want, summary := range map[string]benchSummary{
		"seal-64 7.50":                       {Cases: []benchCase{{Name: "seal-64", Nanoseconds: 750}, {Name: "seal-64-xcrypto", Nanoseconds: 100}}},
		"sealed 90 ±0% 1.50 1.00 ±0%":        {Tunnels: []benchTunnel{sealed, {Name: "wireguard-go", Packets: 60_000}}},
		"- 1.00 ±0% wireguard-go - - - none": {Tunnels: []benchTunnel{sealed, {Name: "wireguard-go", About: "none"}}},
	} {
		var text strings.Builder
		fixture.Check(t, writeTable(&text, summary.describeCiphers))
		fixture.Check(t, writeTable(&text, summary.describeTunnels))
		if !strings.Contains(strings.Join(strings.Fields(text.String()), " "), want) {
			t.Error(text.String())
		}
	}
}

func TestGainOfASecondCPU(t *testing.T) {
	if got := withBaselines([]string{"floor-two-cpus"}); !slices.Contains(got, "floor") {
		t.Errorf("the baselines are %v", got)
	}
	for want, two := range map[string]benchCase{
		"CPUs 2 and 3 are threads of one core": {CPUs: []int{2, 3}, Siblings: true},
		"CPUs 0 and 1 are not listed":          {CPUs: []int{0, 1}},
		"only one CPU":                         {CPUs: []int{0}},
	} {
		two.Name = "floor-two-cpus"
		two.Nanoseconds = 40
		summary := benchSummary{Cases: []benchCase{{Name: "floor", Nanoseconds: 60}, two}}
		var text strings.Builder
		fixture.Check(t, writeTable(&text, summary.describeGains))
		if !strings.Contains(text.String(), "floor-two-cpus  1.50\n") || !strings.Contains(text.String(), want) {
			t.Error(text.String())
		}
	}
}
