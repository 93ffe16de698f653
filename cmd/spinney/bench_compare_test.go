package main

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/testenv/bench"
)

// rising gives a case the samples from, from+1 and so on.
func rising(name string, from float64, rounds int) bench.Case {
	c := bench.Case{Name: name}
	for round := range rounds {
		c.Nanoseconds = append(c.Nanoseconds, from+float64(round))
	}
	return c
}

func TestComparisonWithEitherFormat(t *testing.T) {
	earlier := measurements{cases: []bench.Case{
		rising("a", 100, 9), rising("b", 100, 9), rising("c", 100, 9), rising("d", 100, 9), rising("gone", 100, 9),
	}}
	now := measurements{cases: []bench.Case{
		rising("a", 48, 9), rising("b", 204, 9), rising("c", 103, 9), rising("d", 500, 5), rising("new", 100, 9),
	}}
	document, err := json.Marshal(earlier.summary())
	fixture.Check(t, err)
	text := string(earlier.benchstat())
	fromWindows := "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n")
	want := []comparison{
		{Outcome: faster, Change: -0.5},
		{Outcome: slower, Change: 1},
		{Outcome: noChange},
		{Outcome: tooFewSamples},
		{Outcome: onlyNow},
		{Outcome: onlyEarlier},
	}
	for _, file := range []string{string(document), text, fromWindows, strings.TrimSpace(text)} {
		cases, err := parseEarlier("file", []byte(file))
		fixture.Check(t, err)
		got := compareCases(cases, now.summary().Cases)
		if len(got) != len(want) || *got[0].Earlier.Interval != (interval{101, 107}) {
			t.Fatalf("%+v", got)
		}
		for i := range want {
			if got[i].Outcome != want[i].Outcome || got[i].Change != want[i].Change {
				t.Errorf("got %+v, want %+v", got[i], want[i])
			}
		}
	}
}

func TestComparisonWithAFileThatHasNoSamples(t *testing.T) {
	cases, err := parseEarlier("file", []byte(`{"cases": [{"name": "a", "ns_per_packet": 100, "spread": 0.25}]}`))
	fixture.Check(t, err)
	summary := measurements{cases: []bench.Case{rising("a", 120, 9)}}.summary()
	summary.Comparison = compareCases(cases, summary.Cases)
	var text strings.Builder
	fixture.Check(t, writeTable(&text, summary.describeComparison))
	for _, want := range []string{"100.0 (75.0 to 125.0)", "124.0 (121.0 to 127.0)", "no change", "quartiles"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("%q is not in\n%s", want, &text)
		}
	}
}

func TestFilesThatCannotBeCompared(t *testing.T) {
	const a, b = "BenchmarkPacket/case=a 1 50.00 ns/op\n", "BenchmarkPacket/case=b 1 50.00 ns/op\n"
	for _, c := range []struct{ file, message string }{
		{" \n", "is empty"},
		{"\x7fELF", "no per-packet cases"},
		{`{"chains": []}`, "no per-packet cases"},
		{"BenchmarkSort-8 100 3 ns/op\n", "no per-packet cases"},
		{`{"cases": [{"name": "a"`, "cut short"},
		{"{\n\"cases\": 3}", "file:2: cases is not as"},
		{"{\n\n]", "file:3: invalid character"},
		{`{"cases": []}{}`, "more follows"},
		{`{"cases": [{"name": "a"}]}`, "no time"},
		{a + b[:5], "cut short"},
		{a + b[:20], "cut short"},
		{a + b[:28], "file:2: the line is damaged or cut short"},
		{a + b[:34], "file:2: the line is damaged or cut short"},
		{a + a + b, "cut short after line 3"},
		{strings.Replace(a, "50.00", "NaN", 1), "impossible"},
	} {
		if _, err := parseEarlier("file", []byte(c.file)); err == nil || !strings.Contains(err.Error(), c.message) {
			t.Errorf("%q: got %v, want %q", c.file, err, c.message)
		}
	}
	huge := writeFile(t, "huge", "")
	fixture.Check(t, os.Truncate(huge, largestEarlier+1))
	spinney(t, "bench", "--compare", huge).fails(t, 1, "the limit is")
	spinney(t, "bench", "--compare", huge+"r").fails(t, 1, "no such file")
}
