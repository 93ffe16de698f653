package trials

import (
	"encoding/csv"
	"fmt"
	"io"
	"strings"
)

// WriteCSV writes a row for each trial.
func WriteCSV(out io.Writer, trials []Trial) error {
	w := csv.NewWriter(out)
	for i, t := range trials {
		headings, row := columnsOf(t)
		if i == 0 {
			_ = w.Write(headings) // Error reports a failure
		}
		_ = w.Write(row)
	}
	w.Flush()
	return w.Error()
}

func columnsOf(t Trial) (headings, row []string) {
	ev := evaluate([]Trial{t})
	headings = strings.Fields("topology failure seed trials reachable delivered max_hops through_root recovered recovered_through_root tau")
	row = append([]string{asText(t.Topology), t.Failure}, strings.Fields(fmt.Sprintln(
		t.Seed, ev.Trials, ev.Reachable, ev.Delivered, ev.MaxHops, ev.ThroughRoot, ev.Recovered, ev.RecoveredThroughRoot, ev.Tau))...)
	for i, d := range []*Distribution{ev.Stretch, ev.HeaderBytes, ev.Hubs, ev.Visited, ev.LinkLoad, ev.TableBytes} {
		name := []string{"stretch", "header_bytes", "hubs", "visited_nodes", "link_load", "table_bytes"}[i]
		cells := make([]string, 5)
		if d != nil {
			cells = strings.Fields(fmt.Sprintln(d.Mean, d.Median, d.P90, d.P99, d.Max))
		}
		for _, measure := range []string{"mean", "median", "p90", "p99", "max"} {
			headings = append(headings, measure+"_"+name)
		}
		row = append(row, cells...)
	}
	busiest := ""
	if ev.BusiestLink > 0 {
		busiest = fmt.Sprint(ev.BusiestLink)
	}
	headings = append(headings, "busiest_link", "scenarios", "untried_scenarios")
	row = append(row, busiest, fmt.Sprint(ev.Scenarios), fmt.Sprint(ev.Untried))
	return headings, row
}

// asText keeps a spreadsheet from taking a name for a formula.
func asText(name string) string {
	if name != "-" && strings.IndexAny(strings.TrimLeft(name, " "), "=+-@\t\r") == 0 {
		return "'" + name
	}
	return name
}
