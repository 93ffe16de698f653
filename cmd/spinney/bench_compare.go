package main

import (
	"fmt"
	"math"
	"slices"

	"golang.org/x/perf/benchmath"
)

const confidence = 0.95

// A comparison sets a case beside the same case of an earlier run.
type comparison struct {
	Name    string    `json:"name"`
	Earlier *estimate `json:"earlier"` // null if the case is not on that side
	Now     *estimate `json:"now"`
	Outcome outcome   `json:"outcome"`
	Change  float64   `json:"change,omitempty"` // as a share of the earlier time, if it is faster or slower
}

type outcome string

const (
	faster        outcome = "faster"
	slower        outcome = "slower"
	noChange      outcome = "no change"
	tooFewSamples outcome = "too few samples"
	onlyEarlier   outcome = "only earlier"
	onlyNow       outcome = "only now"
)

// An estimate is a median with its confidence interval.
type estimate struct {
	Nanoseconds float64   `json:"ns_per_packet"`
	Interval    *interval `json:"interval"` // null if the samples are too few
	Samples     int       `json:"samples"`  // 0 if the file has kept none
}

type interval struct {
	Low  float64 `json:"low"`
	High float64 `json:"high"`
}

func estimateOf(c benchCase) *estimate {
	e := &estimate{Nanoseconds: c.Nanoseconds, Samples: len(c.Samples)}
	if len(c.Samples) == 0 {
		// Older releases kept only the spread. At the default of 21 rounds the interval ends at the quartiles.
		if c.Spread > 0 {
			e.Interval = &interval{max(0, c.Nanoseconds*(1-c.Spread)), c.Nanoseconds * (1 + c.Spread)}
		}
		return e
	}
	sample := benchmath.NewSample(slices.Clone(c.Samples), &benchmath.DefaultThresholds)
	summary := benchmath.AssumeNothing.Summary(sample, confidence)
	e.Nanoseconds = c.Samples.Median()
	if !math.IsInf(summary.Lo, 0) && !math.IsInf(summary.Hi, 0) {
		e.Interval = &interval{summary.Lo, summary.Hi}
	}
	return e
}

func (e *estimate) String() string {
	switch {
	case e == nil:
		return "     -"
	case e.Interval == nil:
		return fmt.Sprintf("%6.1f", e.Nanoseconds)
	default:
		return fmt.Sprintf("%6.1f (%.1f to %.1f)", e.Nanoseconds, e.Interval.Low, e.Interval.High)
	}
}

// compareCases lists this run's cases, and then those that only the earlier had.
func compareCases(earlier, now []benchCase) (all []comparison) {
	for _, c := range now {
		row := comparison{Name: c.Name, Now: estimateOf(c), Outcome: onlyNow}
		if before, found := caseNamed(earlier, c.Name); found {
			row.Earlier = estimateOf(before)
			row.Outcome = outcomeOf(row.Earlier.Interval, row.Now.Interval)
		}
		if row.Outcome == faster || row.Outcome == slower {
			row.Change = row.Now.Nanoseconds/row.Earlier.Nanoseconds - 1
		}
		all = append(all, row)
	}
	for _, c := range earlier {
		if _, found := caseNamed(now, c.Name); !found {
			all = append(all, comparison{Name: c.Name, Earlier: estimateOf(c), Outcome: onlyEarlier})
		}
	}
	return all
}

func outcomeOf(earlier, now *interval) outcome {
	switch {
	case earlier == nil || now == nil:
		return tooFewSamples
	case now.High < earlier.Low:
		return faster
	case now.Low > earlier.High:
		return slower
	default:
		return noChange
	}
}

func (c comparison) describeChange() string {
	switch c.Outcome {
	case faster, slower:
		return fmt.Sprintf("%+.1f%%, %s", 100*c.Change, c.Outcome)
	case tooFewSamples:
		return string(c.Outcome) + "; each side needs --rounds 6 or more"
	default:
		return string(c.Outcome)
	}
}

func (s benchSummary) describeComparison(t *table) {
	if len(s.Comparison) == 0 {
		return
	}
	t.row()
	t.row("COMPARED", "EARLIER NS (95% INTERVAL)", "NOW", "CHANGE")
	var notRun []string
	fromSpread := false
	for _, c := range s.Comparison {
		if c.Outcome == onlyEarlier {
			notRun = append(notRun, c.Name)
			continue
		}
		t.row(c.Name, c.Earlier, c.Now, c.describeChange())
		fromSpread = fromSpread || c.Earlier != nil && c.Earlier.Samples == 0
	}
	if fromSpread {
		t.row("The earlier file has no samples, so its quartiles stand in for the intervals.")
	}
	if len(notRun) > 0 {
		t.row("Only earlier:")
		for _, line := range inLines(notRun) {
			t.row(line)
		}
	}
}
