package census

import (
	"maps"
	"slices"
	"time"
)

// Past these, the entries that have been gone longest are forgotten.
const (
	mostAbsences = 1024
	mostKnown    = maxLinks / 2
)

// A Memory is of the nodes that have gone, and of every link that the host has had. It is stored.
type Memory struct {
	Absences map[string]Absence `json:"absences,omitempty"` // by name
	Links    []*Known           `json:"links,omitempty"`
}

// An Absence is that of a node which was a member.
type Absence struct {
	Since time.Time `json:"since"`
	Left  bool      `json:"left,omitempty"` // in good order
}

// A Known link has worked.
type Known struct {
	Place
	Since    time.Time `json:"since,omitzero"` // it has been dead
	failures []time.Time
}

// Arrive notes that a node is a member, and reports whether that changes anything.
func (m *Memory) Arrive(name string) bool {
	_, absent := m.Absences[name]
	delete(m.Absences, name)
	return absent
}

// Depart notes that it no longer is. The links of one that has left are not missed.
func (m *Memory) Depart(now time.Time, name string, left bool) {
	if m.Absences == nil {
		m.Absences = map[string]Absence{}
	}
	if len(m.Absences) >= mostAbsences {
		older := func(a, b string) int { return m.Absences[a].Since.Compare(m.Absences[b].Since) }
		delete(m.Absences, slices.MinFunc(slices.Collect(maps.Keys(m.Absences)), older))
	}
	m.Absences[name] = Absence{now, left}
	if left {
		m.Links = slices.DeleteFunc(m.Links, func(k *Known) bool { return k.Neighbour == name })
	}
}

// Follow takes the links that are alive now, and reports whether the memory has changed. One is new to it only
// if it leads to a member.
func (m *Memory) Follow(now time.Time, alive map[Place]bool, isMember func(name string) bool) (changed bool) {
	known := map[Place]bool{}
	for _, k := range m.Links {
		known[k.Place] = true
		switch {
		case alive[k.Place] == k.Since.IsZero():
			continue
		case alive[k.Place]:
			k.Since = time.Time{}
		default:
			k.Since = now
		}
		changed = true
	}
	for place := range alive {
		if !known[place] && isMember(place.Neighbour) && m.makeRoom() {
			m.Links = append(m.Links, &Known{Place: place})
			changed = true
		}
	}
	return changed
}

func (m *Memory) makeRoom() bool {
	if len(m.Links) < mostKnown {
		return true
	}
	oldest := -1
	for i, k := range m.Links {
		if !k.Since.IsZero() && (oldest < 0 || k.Since.Before(m.Links[oldest].Since)) {
			oldest = i
		}
	}
	if oldest >= 0 {
		m.Links = slices.Delete(m.Links, oldest, oldest+1)
	}
	return oldest >= 0
}

// NoteFailure is for each of a link's, however short.
func (m *Memory) NoteFailure(now time.Time, place Place) {
	const kept = 3
	for _, k := range m.Links {
		if k.Place == place {
			k.failures = append(k.failures[max(0, len(k.failures)-kept+1):], now)
		}
	}
}

// IsFlapping holds after three failures within ten minutes, until the link has been calm for as long as they took.
func (k *Known) IsFlapping(now time.Time) bool {
	if len(k.failures) < 3 {
		return false
	}
	last := k.failures[2]
	took := last.Sub(k.failures[0])
	return took < 10*time.Minute && now.Sub(last) < max(took, 3*time.Second)
}

// Forget drops a node that has gone, and the dead links that lead to it. Given the host's own name, it drops all its dead links.
func (m *Memory) Forget(name, self string) {
	delete(m.Absences, name)
	m.Links = slices.DeleteFunc(m.Links, func(k *Known) bool {
		return !k.Since.IsZero() && (k.Neighbour == name || name == self)
	})
}
