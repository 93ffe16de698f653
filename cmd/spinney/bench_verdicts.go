package main

import (
	"maps"
	"slices"
)

// describeVerdicts says what the user's program did, since a drop is quicker than any forwarding.
func (s benchSummary) describeVerdicts(t *table) {
	for _, c := range s.Cases {
		if len(c.Verdicts) == 0 {
			continue
		}
		t.row()
		t.row("THE OBJECT'S VERDICT", "FRAMES")
		for _, verdict := range slices.Sorted(maps.Keys(c.Verdicts)) {
			t.row(verdict, c.Verdicts[verdict])
		}
	}
}
