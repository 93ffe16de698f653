package main

import (
	"fmt"
	"math"

	"github.com/spinney-net/spinney/cmd/internal/trials"
)

func summaryRow(t *table, ev trials.Summary, name string) {
	share := "-"
	stretch := fmt.Sprintf("%.4f", ev.MeanStretch)
	if ev.Reachable > 0 { // rounded down, so that 100% means all
		share = fmt.Sprintf("%.2f%%", float64(10000*ev.Delivered/ev.Reachable)/100)
	}
	if ev.Spread != nil {
		share += fmt.Sprintf(" ±%.2f", 100*ev.Spread.Delivery)
		stretch += fmt.Sprintf(" ±%.4f", ev.Spread.MeanStretch)
	}
	t.row(name, ev.Trials, ev.Reachable, ev.Delivered, share, stretch, ev.MaxHops)
}

func describeSummary(t *table, ev trials.Summary) {
	heading := "TOPOLOGY"
	rows := ev.Topologies
	if len(ev.Failures) > 1 {
		heading = "FAILURE"
		rows = ev.Failures
	}
	t.row(heading, "TRIALS", "REACHABLE", "DELIVERED", "SHARE", "MEAN STRETCH", "MAX HOPS")
	for _, each := range rows {
		summaryRow(t, each, each.Topology+each.Failure)
	}
	if len(rows) > 1 {
		summaryRow(t, ev, "total")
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
	t.row("through the root", fmt.Sprintf("%d; in recovery, %d of %d", ev.ThroughRoot, ev.RecoveredThroughRoot, ev.Recovered))
	t.row("tau", fmt.Sprintf("%.3f", ev.Tau))
	t.row("packets by mode", listCounts(ev.Modes))
	t.row("drops", listCounts(ev.Drops))
}

func distributionRow(t *table, name string, d *trials.Distribution) {
	if d == nil {
		return
	}
	round := func(x float64) string { return fmt.Sprintf("%.10g", math.Round(100*x)/100) }
	t.row(name, round(d.Mean), round(d.Median), round(d.P90), round(d.P99), round(d.Max))
}
