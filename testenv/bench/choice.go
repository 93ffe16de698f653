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

// recipes returns those of the cases that are wanted. An object is first, so that its faults show at once.
func (o Options) recipes() (chosen []recipe, err error) {
	known := CaseNames()
	if o.Object != "" {
		object, err := readObject(o.Object)
		if err != nil {
			return nil, err
		}
		chosen = append(chosen, object.recipe())
		known = append(known, ObjectCase)
	}
	for _, name := range o.Cases {
		if !slices.Contains(known, name) {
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
