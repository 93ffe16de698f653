package study

import (
	"fmt"

	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
)

const loadHops = 2_000_000 // a quarter of what eval takes, since each scheme needs its own

func (s subject) load(r *runner) Section {
	senders := "nodes"
	if s.graph.Leaves != nil {
		senders = "leaves"
	}
	section := Section{
		Title: "Load beside ECMP",
		Text: "Every pair of " + senders + " sends alike, in many flows, and nothing fails. " +
			"Equal-cost multipath routing (ECMP) splits traffic evenly at each hop, over the next hops of all the best paths. " +
			"The figure is the load on the busiest link, one way, over that on ECMP's busiest: " +
			"at 2, the network is full with half the traffic. After ± comes the noise from the flows' hashes.",
	}
	section.row("Scheme", "Busiest link over ECMP's", "Mean stretch")
	var busiest eval.BusiestLink
	for _, scheme := range everyScheme {
		p, err := plan.New(s.graph, s.optionsFor(scheme))
		if err != nil { // the table of schemes says why
			continue
		}
		result := r.runAs(eval.Experiment{Failures: r.failures("none"), Load: true, LoadHops: loadHops}, p).sum()
		busiest = result.Busiest
		section.row(string(scheme), busiest.String(), fmt.Sprintf("%.3f", result.MeanStretch()))
	}
	if busiest.Pairs < busiest.AllPairs {
		section.Text += fmt.Sprintf(" The pairs are a sample: %d of %d.", busiest.Pairs, busiest.AllPairs)
	}
	return section
}
