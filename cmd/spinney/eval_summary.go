package main

import (
	"fmt"
	"math"
	"strconv"

	"github.com/spinney-net/spinney/cmd/internal/trials"
	"github.com/spinney-net/spinney/userspace/eval"
)

func summaryRow(t *table, ev trials.Summary, name string, withLoad bool) {
	share := "-"
	stretch := fmt.Sprintf("%.4f", ev.MeanStretch)
	if ev.Reachable > 0 { // rounded down, so that 100% means all
		share = fmt.Sprintf("%.2f%%", float64(10000*ev.Delivered/ev.Reachable)/100)
	}
	if ev.Spread != nil {
		share += fmt.Sprintf(" ±%.2f", 100*ev.Spread.Delivery)
		stretch += fmt.Sprintf(" ±%.4f", ev.Spread.MeanStretch)
	}
	cells := []string{
		name, strconv.Itoa(ev.Trials), strconv.Itoa(ev.Reachable), strconv.Itoa(ev.Delivered),
		share, stretch, strconv.Itoa(ev.MaxHops),
	}
	if withLoad {
		cells = append(cells, eval.BusiestLink{OverECMP: ev.BusiestLink, Noise: ev.BusiestLinkNoise}.String())
	}
	t.texts(cells)
}

func describeSummary(t *table, ev trials.Summary) {
	heading := "TOPOLOGY"
	rows := ev.Topologies
	if len(ev.Failures) > 1 {
		heading = "FAILURE"
		rows = ev.Failures
	}
	headings := []string{heading, "TRIALS", "REACHABLE", "DELIVERED", "SHARE", "MEAN STRETCH", "MAX HOPS"}
	withLoad := ev.BusiestLink > 0
	if withLoad {
		headings = append(headings, "BUSIEST LINK / ECMP")
	}
	t.texts(headings)
	for _, each := range rows {
		summaryRow(t, each, each.Topology+each.Failure, withLoad)
	}
	if len(rows) > 1 {
		summaryRow(t, ev, "total", withLoad)
	}
	t.row()
	t.row("", "MEAN", "MEDIAN", "90%", "99%", "MAX")
	distributionRow(t, "stretch", ev.Stretch)
	distributionRow(t, "header bytes", ev.HeaderBytes)
	distributionRow(t, "hubs on a backup path", ev.Hubs)
	distributionRow(t, "nodes in a visit table", ev.Visited)
	distributionRow(t, "packets on a link", ev.LinkLoad)
	distributionRow(t, "table bytes", ev.TableBytes)
	t.row()
	sampleRow(t, "failures", ev.Scenarios, ev.Untried)
	sampleRow(t, "pairs", ev.LoadPairs, ev.UntriedPairs)
	t.row("through the root", fmt.Sprintf("%d; in recovery, %d of %d", ev.ThroughRoot, ev.RecoveredThroughRoot, ev.Recovered))
	t.row("tau", fmt.Sprintf("%.3f", ev.Tau))
	t.row("packets by mode", listCounts(ev.Modes))
	t.row("drops", listCounts(ev.Drops))
}

func sampleRow(t *table, name string, tried, untried int) {
	if untried > 0 {
		t.row(name, fmt.Sprintf("a sample: %d of %d", tried, tried+untried))
	}
}

func distributionRow(t *table, name string, d *trials.Distribution) {
	if d == nil {
		return
	}
	round := func(x float64) string { return fmt.Sprintf("%.10g", math.Round(100*x)/100) }
	t.row(name, round(d.Mean), round(d.Median), round(d.P90), round(d.P99), round(d.Max))
}
