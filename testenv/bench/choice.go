package bench

import (
	"fmt"
	"slices"
)

// CaseNames lists the cases that PerPacket can time, in the order of its results.
func CaseNames() (names []string) {
	for _, r := range recipes {
		names = append(names, r.name)
	}
	return names
}

// recipes returns those of the cases that are wanted.
func (o Options) recipes() (chosen []recipe, err error) {
	for _, name := range o.Cases {
		if !slices.Contains(CaseNames(), name) {
			return nil, fmt.Errorf("no case is named %q", name)
		}
	}
	for _, r := range recipes {
		if len(o.Cases) == 0 || slices.Contains(o.Cases, r.name) {
			chosen = append(chosen, r)
		}
	}
	return chosen, nil
}
