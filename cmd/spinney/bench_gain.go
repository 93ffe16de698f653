package main

import (
	"fmt"
	"strings"
)

// onTwoCPUs ends the name of a case that runs another on two CPUs at once.
const onTwoCPUs = "-two-cpus"

// describeGains says how many times as many packets two CPUs handle as one.
func (s benchSummary) describeGains(t *table) {
	var last *benchCase
	for _, two := range s.Cases {
		name, isOnTwo := strings.CutSuffix(two.Name, onTwoCPUs)
		one, found := caseNamed(s.Cases, name)
		if !isOnTwo || !found {
			continue
		}
		if last == nil {
			t.row()
			t.row("TWO CPUS", "GAIN OVER ONE")
		}
		t.row(two.Name, fmt.Sprintf("%.2f", one.Nanoseconds/two.Nanoseconds))
		last = &two
	}
	if last != nil {
		t.row(last.aboutCPUs())
	}
}

func (c benchCase) aboutCPUs() string {
	switch {
	case len(c.CPUs) < 2:
		return "This process may use only one CPU, so there is nothing to gain."
	case c.Siblings:
		return fmt.Sprintf("CPUs %d and %d are threads of one core; choose two cores with taskset.", c.CPUs[0], c.CPUs[1])
	default:
		return fmt.Sprintf("CPUs %d and %d are not listed as threads of one core, though a hypervisor may hide that.", c.CPUs[0], c.CPUs[1])
	}
}
