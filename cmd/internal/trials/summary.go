// Package trials sums up the results of `spinney eval`, for people and as CSV.
package trials

import (
	"fmt"
	"maps"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/eval"
)

// A Trial is one topology under one kind of failure, with one seed.
type Trial struct {
	Topology, Failure string
	Seed              uint64
	eval.Result
	Tau        float64
	TableBytes eval.Histogram
}

// A Summary sums up some trials. docs/experiments.md defines its keys.
type Summary struct {
	Topology             string         `json:"topology,omitempty"`
	Failure              string         `json:"failure,omitempty"`
	Trials               int            `json:"trials"`
	Scenarios            int            `json:"scenarios"`
	Untried              int            `json:"untried_scenarios,omitempty"`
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
	Stretch              *Distribution  `json:"stretch,omitempty"`
	StretchBins          []bin          `json:"stretch_bins"`
	HeaderBytes          *Distribution  `json:"header_bytes,omitempty"`
	Hubs                 *Distribution  `json:"hubs,omitempty"`
	Visited              *Distribution  `json:"visited_nodes,omitempty"`
	LinkLoad             *Distribution  `json:"link_load,omitempty"`
	BusiestLink          float64        `json:"busiest_link,omitempty"`
	BusiestLinkNoise     float64        `json:"busiest_link_noise,omitempty"`
	LoadPairs            int            `json:"load_pairs,omitempty"`
	UntriedPairs         int            `json:"untried_load_pairs,omitempty"`
	TableBytes           *Distribution  `json:"table_bytes,omitempty"`
	Spread               *spread        `json:"spread,omitempty"`
	Topologies           []Summary      `json:"topologies,omitempty"`
	Failures             []Summary      `json:"failures,omitempty"`
}

// A Distribution describes one measure over the packets.
type Distribution struct {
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

func distributionOf(h eval.Histogram, unit float64) *Distribution {
	if h.Count() == 0 {
		return nil
	}
	at := func(share float64) float64 { return float64(h.Quantile(share)) / unit }
	return &Distribution{h.Mean() / unit, at(0.5), at(0.9), at(0.99), at(1)}
}

// groupBy keeps the order in which the keys first come.
func groupBy[K comparable](trials []Trial, key func(Trial) K) (groups [][]Trial) {
	places := map[K]int{}
	for _, t := range trials {
		if _, seen := places[key(t)]; !seen {
			places[key(t)] = len(groups)
			groups = append(groups, nil)
		}
		groups[places[key(t)]] = append(groups[places[key(t)]], t)
	}
	return groups
}

// SumUp gives the total, and the parts for each topology and each failure.
func SumUp(trials []Trial) Summary {
	total := evaluate(trials)
	for _, group := range groupBy(trials, func(t Trial) string { return t.Topology }) {
		total.Topologies = append(total.Topologies, evaluate(group))
		total.Topologies[len(total.Topologies)-1].Topology = group[0].Topology
	}
	for _, group := range groupBy(trials, func(t Trial) string { return t.Failure }) {
		total.Failures = append(total.Failures, evaluate(group))
		total.Failures[len(total.Failures)-1].Failure = group[0].Failure
	}
	return total
}

func merge(trials []Trial) (sum Trial) {
	for _, t := range trials {
		sum.Add(t.Result)
		sum.TableBytes.Merge(t.TableBytes)
		sum.Tau += t.Tau / float64(len(trials))
	}
	return sum
}

func evaluate(trials []Trial) Summary {
	r := merge(trials)
	ev := Summary{
		Trials:               r.Trials,
		Scenarios:            r.Scenarios,
		Untried:              r.Untried,
		Reachable:            r.Reachable,
		Delivered:            r.Delivered,
		MeanStretch:          r.MeanStretch(),
		MaxStretch:           r.MaxStretch,
		MaxHops:              r.MaxHops,
		MaxDropHops:          r.MaxDropHops,
		ThroughRoot:          r.ThroughRoot,
		Recovered:            r.Recovered,
		RecoveredThroughRoot: r.RecoveredThroughRoot,
		Tau:                  r.Tau,
		Modes:                byName[bpf.Mode](byHeaderMode(r.Result)),
		Drops:                byName[bpf.Reason](r.Drops[:]),
		Stretch:              distributionOf(r.Stretches, 100),
		StretchBins:          []bin{},
		HeaderBytes:          distributionOf(r.HeaderBytes, 1),
		Hubs:                 distributionOf(r.Hubs, 1),
		Visited:              distributionOf(r.Visited, 1),
		LinkLoad:             distributionOf(r.LinkLoads, 1),
		BusiestLink:          r.Busiest.OverECMP,
		BusiestLinkNoise:     r.Busiest.Noise,
		LoadPairs:            r.Busiest.Pairs,
		UntriedPairs:         r.Busiest.AllPairs - r.Busiest.Pairs,
		TableBytes:           distributionOf(r.TableBytes, 1),
		Spread:               spreadOf(trials),
	}
	if ev.Stretch != nil { // which are known more exactly
		ev.Stretch.Mean = ev.MeanStretch
		ev.Stretch.Max = ev.MaxStretch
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

func spreadOf(trials []Trial) *spread {
	var deliveries, stretches []float64
	for _, group := range groupBy(trials, func(t Trial) uint64 { return t.Seed }) {
		sum := merge(group)
		deliveries = append(deliveries, sum.Delivery())
		stretches = append(stretches, sum.MeanStretch())
	}
	if len(deliveries) < 2 {
		return nil
	}
	_, delivery := eval.MeanAndDeviation(deliveries)
	_, stretch := eval.MeanAndDeviation(stretches)
	return &spread{len(deliveries), delivery, stretch}
}

// byName names the counters that are not zero.
func byName[Name interface {
	~uint8
	fmt.Stringer
}](counters []int) map[string]int {
	named := map[string]int{}
	for i, n := range counters {
		if n > 0 {
			named[Name(i).String()] = n
		}
	}
	return named
}

// byHeaderMode tells the depth-first search from pressure.
func byHeaderMode(r eval.Result) []int {
	packets := make([]int, bpf.ModeEnd)
	copy(packets, r.Modes[:])
	packets[bpf.ModePressure] -= r.DepthFirst
	packets[bpf.ModeDepthFirst] = r.DepthFirst
	return packets
}
