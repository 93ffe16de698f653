package main

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/eval"
)

// An evaluation sums up some trials. docs/experiments.md defines its keys.
type evaluation struct {
	Topology             string         `json:"topology,omitempty"`
	Failure              string         `json:"failure,omitempty"`
	Trials               int            `json:"trials"`
	Reachable            int            `json:"reachable"`
	Delivered            int            `json:"delivered"`
	MeanStretch          float64        `json:"mean_stretch"`
	MaxStretch           float64        `json:"max_stretch"`
	MaxHops              int            `json:"max_hops"`
	MaxDropHops          int            `json:"max_drop_hops"`
	ThroughRoot          int            `json:"through_root"`
	Recovered            int            `json:"recovered"`
	RecoveredThroughRoot int            `json:"recovered_through_root"`
	Tau                  float64        `json:"tau"`
	Modes                map[string]int `json:"modes"`
	Drops                map[string]int `json:"drops"`
	Stretch              *distribution  `json:"stretch,omitempty"`
	StretchBins          []bin          `json:"stretch_bins"`
	HeaderBytes          *distribution  `json:"header_bytes,omitempty"`
	Hubs                 *distribution  `json:"hubs,omitempty"`
	Visited              *distribution  `json:"visited_nodes,omitempty"`
	LinkLoad             *distribution  `json:"link_load,omitempty"`
	TableBytes           *distribution  `json:"table_bytes,omitempty"`
	Spread               *spread        `json:"spread,omitempty"`
	Topologies           []evaluation   `json:"topologies,omitempty"`
	Failures             []evaluation   `json:"failures,omitempty"`
}

type distribution struct {
	Mean   float64 `json:"mean"`
	Median float64 `json:"median"`
	P90    float64 `json:"p90"`
	P99    float64 `json:"p99"`
	Max    float64 `json:"max"`
}

// A bin is a tenth wide.
type bin struct {
	From    float64 `json:"from"`
	Packets int     `json:"packets"`
}

// A spread is the standard deviation of the seeds' own figures.
type spread struct {
	Seeds       int     `json:"seeds"`
	Delivery    float64 `json:"delivery"`
	MeanStretch float64 `json:"mean_stretch"`
}

func distributionOf(h eval.Histogram, unit float64) *distribution {
	if h.Count() == 0 {
		return nil
	}
	at := func(share float64) float64 { return float64(h.Quantile(share)) / unit }
	return &distribution{h.Mean() / unit, at(0.5), at(0.9), at(0.99), at(1)}
}

// groupBy keeps the order in which the keys first come.
func groupBy[K comparable](trials []trial, key func(trial) K) (groups [][]trial) {
	places := map[K]int{}
	for _, t := range trials {
		if _, seen := places[key(t)]; !seen {
			places[key(t)], groups = len(groups), append(groups, nil)
		}
		groups[places[key(t)]] = append(groups[places[key(t)]], t)
	}
	return groups
}

func sumUp(trials []trial) evaluation {
	total := evaluate(trials)
	for _, group := range groupBy(trials, func(t trial) string { return t.topology }) {
		total.Topologies = append(total.Topologies, evaluate(group))
		total.Topologies[len(total.Topologies)-1].Topology = group[0].topology
	}
	for _, group := range groupBy(trials, func(t trial) string { return t.failure }) {
		total.Failures = append(total.Failures, evaluate(group))
		total.Failures[len(total.Failures)-1].Failure = group[0].failure
	}
	return total
}

func merge(trials []trial) (sum trial) {
	for _, t := range trials {
		sum.Add(t.Result)
		sum.tableBytes.Merge(t.tableBytes)
		sum.tau += t.tau / float64(len(trials))
	}
	return sum
}

func evaluate(trials []trial) evaluation {
	r := merge(trials)
	ev := evaluation{
		Trials: r.Trials, Reachable: r.Reachable, Delivered: r.Delivered,
		MeanStretch: r.MeanStretch(), MaxStretch: r.MaxStretch, MaxHops: r.MaxHops, MaxDropHops: r.MaxDropHops,
		ThroughRoot: r.ThroughRoot, Recovered: r.Recovered, RecoveredThroughRoot: r.RecoveredThroughRoot, Tau: r.tau,
		Modes: byName[bpf.Mode](r.Modes[:]), Drops: byName[bpf.Reason](r.Drops[:]),
		Stretch: distributionOf(r.Stretches, 100), StretchBins: []bin{}, HeaderBytes: distributionOf(r.HeaderBytes, 1),
		Hubs: distributionOf(r.Hubs, 1), Visited: distributionOf(r.Visited, 1), LinkLoad: distributionOf(r.LinkLoads, 1),
		TableBytes: distributionOf(r.tableBytes, 1), Spread: spreadOf(trials),
	}
	if ev.Stretch != nil { // which are known more exactly
		ev.Stretch.Mean, ev.Stretch.Max = ev.MeanStretch, ev.MaxStretch
	}
	var tenths eval.Histogram
	for hundredths, packets := range r.Stretches {
		tenths.Add(hundredths/10, packets)
	}
	for _, from := range slices.Sorted(maps.Keys(tenths)) {
		ev.StretchBins = append(ev.StretchBins, bin{float64(from) / 10, tenths[from]})
	}
	return ev
}

func spreadOf(trials []trial) *spread {
	var deliveries, stretches []float64
	for _, group := range groupBy(trials, func(t trial) uint64 { return t.seed }) {
		sum := merge(group)
		deliveries, stretches = append(deliveries, sum.Delivery()), append(stretches, sum.MeanStretch())
	}
	if len(deliveries) < 2 {
		return nil
	}
	_, delivery := eval.MeanAndDeviation(deliveries)
	_, stretch := eval.MeanAndDeviation(stretches)
	return &spread{len(deliveries), delivery, stretch}
}

func (ev evaluation) row(t *table, name string) {
	share, stretch := "-", fmt.Sprintf("%.4f", ev.MeanStretch)
	if ev.Reachable > 0 { // rounded down, so that 100% means all
		share = fmt.Sprintf("%.2f%%", float64(10000*ev.Delivered/ev.Reachable)/100)
	}
	if ev.Spread != nil {
		share += fmt.Sprintf(" ±%.2f", 100*ev.Spread.Delivery)
		stretch += fmt.Sprintf(" ±%.4f", ev.Spread.MeanStretch)
	}
	t.row(name, ev.Trials, ev.Reachable, ev.Delivered, share, stretch, ev.MaxHops)
}

func (ev evaluation) describe(t *table) {
	heading, rows := "TOPOLOGY", ev.Topologies
	if len(ev.Failures) > 1 {
		heading, rows = "FAILURE", ev.Failures
	}
	t.row(heading, "TRIALS", "REACHABLE", "DELIVERED", "SHARE", "MEAN STRETCH", "MAX HOPS")
	for _, each := range rows {
		each.row(t, each.Topology+each.Failure)
	}
	if len(rows) > 1 {
		ev.row(t, "total")
	}
	t.row()
	t.row("", "MEAN", "MEDIAN", "90%", "99%", "MAX")
	for i, d := range []*distribution{ev.Stretch, ev.HeaderBytes, ev.Hubs, ev.Visited, ev.LinkLoad, ev.TableBytes} {
		if round := func(x float64) string { return fmt.Sprintf("%.10g", math.Round(100*x)/100) }; d != nil {
			name := []string{"stretch", "header bytes", "hubs on a backup path", "nodes in a visit table", "packets on a link", "table bytes"}[i]
			t.row(name, round(d.Mean), round(d.Median), round(d.P90), round(d.P99), round(d.Max))
		}
	}
	t.row()
	t.row("through the root", fmt.Sprintf("%d; in recovery, %d of %d", ev.ThroughRoot, ev.RecoveredThroughRoot, ev.Recovered))
	t.row("tau", fmt.Sprintf("%.3f", ev.Tau))
	t.row("packets by mode", listCounts(ev.Modes))
	t.row("drops", listCounts(ev.Drops))
}
