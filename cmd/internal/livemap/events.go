package livemap

import (
	"fmt"
	"slices"
	"time"
)

const keptEvents = 200

type event struct {
	At   time.Time `json:"at"`
	Text string    `json:"text"`
}

// changes says what differs between two frames. The states are those of the later one, with the nodes that have left.
func changes(before, after frame, states map[string]string) (texts []string) {
	for _, name := range missing(after.Nodes, before.Nodes) {
		texts = append(texts, name+" joined")
	}
	for _, name := range missing(before.Nodes, after.Nodes) {
		if states[name] == nodeLeft {
			texts = append(texts, name+" left")
		} else {
			texts = append(texts, name+" is no longer on the map")
		}
	}
	for _, n := range before.Nodes {
		if state := states[n.Name]; state != n.State && state != nodeLeft && state != "" {
			texts = append(texts, n.Name+" is "+state)
		}
	}
	old := byEnds(before.Links)
	for _, l := range after.Links {
		was, known := old[l.ends()]
		if !known {
			texts = append(texts, l.name()+" was added")
		} else if was.State != l.State {
			texts = append(texts, fmt.Sprintf("%s: %s", l.name(), l.State))
		}
	}
	current := byEnds(after.Links)
	for _, l := range before.Links {
		if _, stays := current[l.ends()]; !stays {
			texts = append(texts, l.name()+" was removed")
		}
	}
	if before.Epoch != after.Epoch {
		texts = append(texts, fmt.Sprintf("New plan: epoch %d", after.Epoch))
	}
	return texts
}

// missing returns the names of those nodes that are not among some others.
func missing(nodes, among []node) (names []string) {
	there := map[string]bool{}
	for _, n := range among {
		there[n.Name] = true
	}
	for _, n := range nodes {
		if !there[n.Name] {
			names = append(names, n.Name)
		}
	}
	return names
}

// withEvents returns a new list, since pages may still be reading the old one.
func withEvents(events []event, now time.Time, texts []string) []event {
	fresh := []event{}
	for _, text := range slices.Backward(texts) {
		fresh = append(fresh, event{now, text})
	}
	fresh = append(fresh, events...)
	return fresh[:min(len(fresh), keptEvents)]
}
