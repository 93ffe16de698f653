package join

import (
	"encoding/json"
	"errors"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/statedir"
	"github.com/spinney-net/spinney/userspace/internal/control/census"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// seen is what the host remembers of nodes and links that have gone. It outlives a reboot.
type seen struct {
	owned
	census.Memory
	present map[string]bool // the members of the active plan
	unsaved bool
}

func (m *Member) recallSeen() (err error) {
	m.seen, err = readOwned[seen](&m.store, statedir.JoinedSeen)
	if errors.Is(err, statedir.ErrTooNew) {
		return err
	}
	if err != nil {
		m.log.Warn("this node has forgotten which nodes and links are missing", "error", err)
	}
	m.seen.Links = slices.DeleteFunc(m.seen.Links, func(k *census.Known) bool { return k == nil })
	return nil
}

// storeSeen tries again each time, until it succeeds.
func (m *Member) storeSeen() {
	if !m.seen.unsaved || m.StateDir == "" {
		return
	}
	defer m.waitFor("the disk")()
	m.seen.owned = m.store.owner
	data, err := json.Marshal(m.seen)
	m.seen.unsaved = err != nil || m.store.Note(statedir.JoinedSeen, data) != nil
}

// followMembers must be told of every active plan, since only one may show that a node is leaving.
func (m *Member) followMembers(active *mesh.Plan) {
	before := m.seen.present
	m.seen.present = map[string]bool{}
	leaving := map[string]bool{}
	for _, member := range active.Members {
		leaving[member.Name] = leaving[member.Name] || member.Absence == mesh.Leaving
		if member.Absence == mesh.Present {
			m.seen.present[member.Name] = true
			m.seen.unsaved = m.seen.Arrive(member.Name) || m.seen.unsaved
		}
	}
	for name := range before {
		if !m.seen.present[name] {
			m.seen.Depart(time.Now(), name, leaving[name])
			m.seen.unsaved = true
		}
	}
}

func (l *link) place() census.Place {
	switch {
	case !l.isUDP():
		return census.Place{Neighbour: l.Name, Own: l.Interface, Theirs: l.Theirs}
	case l.Remote.Addr().Is4():
		return census.Place{Neighbour: l.Name, Own: l.Uplink, Theirs: l.Theirs, Family: 4}
	}
	return census.Place{Neighbour: l.Name, Own: l.Uplink, Theirs: l.Theirs, Family: 6}
}

// hasPlace is false for a link from a released agent's state, until it has had a channel.
func (l *link) hasPlace() bool { return l.isUDP() || l.Theirs != "" }

func (m *Member) followPlaces() {
	alive := map[census.Place]bool{}
	for _, l := range m.links {
		if l.sighting.Live && l.hasPlace() {
			alive[l.place()] = true
		}
	}
	isMember := func(name string) bool { return m.seen.present[name] }
	m.seen.unsaved = m.seen.Follow(time.Now(), alive, isMember) || m.seen.unsaved
}

// report is this host's answer to a question.
func (m *Member) report(forget string) (*census.Report, error) {
	state, err := m.kernel.Status()
	if err != nil {
		return nil, err
	}
	statuses := map[ids.Link]node.LinkStatus{}
	for _, l := range append(slices.Concat(state.Links...), state.Unplanned...) {
		statuses[l.ID] = l
	}
	r := &census.Report{Host: m.protocol.Self, Version: m.Version, Secrets: len(m.Key.Secrets), Expires: m.notary.Certificate().Expires}
	err = m.doSoon(func() {
		m.followPlaces()
		if forget != "" {
			m.seen.Forget(forget, m.Name)
			m.seen.unsaved = true
			m.storeSeen()
		}
		r.Links = m.sides(statuses)
		r.Troubles = m.status().Troubles
	})
	return r, err
}

// sides lists the links that have worked, and those that are kept out for a reason which is known.
func (m *Member) sides(statuses map[ids.Link]node.LinkStatus) (sides []census.Side) {
	current := map[census.Place]node.LinkStatus{}
	for _, l := range m.inOrder() {
		if _, taken := current[l.place()]; !taken || !l.isDown() { // the other is from before a reboot
			current[l.place()] = statuses[l.ID]
		}
	}
	for _, known := range m.seen.Links {
		side := sideOf(known.Place, current[known.Place])
		delete(current, known.Place)
		if side.Since = known.Since; !side.Since.IsZero() {
			side.Loss = 1
			side.RoundTrip = 0
		}
		if known.IsFlapping(time.Now()) {
			side.State = census.Flapping
		}
		sides = append(sides, side)
	}
	for place, l := range current {
		if slices.Contains([]links.State{links.SmallMTU, links.Refused, links.NoKeys, links.WrongNode}, l.State) {
			sides = append(sides, sideOf(place, l))
		}
	}
	return sides
}

func sideOf(place census.Place, l node.LinkStatus) census.Side {
	if l.State == "" {
		l.State = census.Down
	}
	return census.Side{
		Place:     place,
		State:     string(l.State),
		Detail:    l.Detail,
		Loss:      l.Loss,
		RoundTrip: l.RoundTrip,
		Flaps:     l.Flaps,
		Bytes:     l.Sent.Bytes,
		Sealed:    l.RefusesClear,
	}
}

// diskTroubles tells of a full disk before anything has had to be stored.
func (m *Member) diskTroubles() []string {
	var disk unix.Statfs_t
	switch {
	case m.unsaved != nil:
		return []string{"the state cannot be stored: " + m.unsaved.Error()}
	case m.StateDir != "" && unix.Statfs(m.StateDir, &disk) == nil && disk.Blocks > 0 && disk.Bfree == 0:
		return []string{"the disk of " + m.StateDir + " is full, so a restart may lose packets; free some space"}
	}
	return nil
}
