package join

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/spinney-net/spinney/internal/atomicfile"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const (
	stateName    = "joined.json"
	stateVersion = 1
	planPattern  = "joined-????????????????.plan"
)

// A state is what lets a restarted agent go on. It is of no use after a reboot, since the
// network has long planned without the host, and so does not wait for the disk.
type state struct {
	owned
	Host       ids.Host                  `json:"host"`
	CookieSeed string                    `json:"cookie_seed"`
	Promise    mesh.WaveID               `json:"promise"`
	Active     mesh.Digest               `json:"active"`
	Other      mesh.Digest               `json:"other,omitempty"`
	Staged     bool                      `json:"staged,omitempty"`
	Links      []admission               `json:"links"`
	Open       map[ids.Link]mesh.Opening `json:"open"`
}

// A store is what the member knows of its state directory.
type store struct {
	cookieSeed string
	written    []mesh.Digest // the plans that have files
	lasting    []byte        // that is safe on the disk
	failure    error         // of the latest save
}

func (m *Member) path(name string) string { return filepath.Join(m.StateDir, name) }

func (m *Member) planPath(d mesh.Digest) string { return m.path("joined-" + d.String() + ".plan") }

// recall takes up the stored state. A node that has none, or cannot read it, starts alone.
func (m *Member) recall(protocol mesh.Config) error {
	m.removePartials()
	if err := m.recallLasting(); err != nil {
		return err
	}
	st, err := readOwned[state](m, stateName)
	if err == nil && st.Host == m.self {
		if err = m.resume(st); err == nil {
			return nil
		}
	}
	if errors.Is(err, errTooNew) {
		return err
	}
	if err != nil {
		m.log.Warn("the stored state is damaged, so this node joins afresh", "error", err)
	}
	m.store.cookieSeed = rand.Text()
	m.memory, err = mesh.Alone(protocol, m.lasting.IPv4)
	return err
}

func (m *Member) resume(st state) (err error) {
	memory := mesh.Memory{Promise: st.Promise, Staged: st.Staged && st.Other != 0, Open: st.Open}
	if memory.Active, err = m.readPlan(st.Active); err != nil {
		return err
	}
	if st.Other != 0 {
		if memory.Other, err = m.readPlan(st.Other); err != nil {
			return err
		}
	}
	m.memory = memory
	m.store = store{cookieSeed: st.CookieSeed, written: []mesh.Digest{st.Active, st.Other}}
	m.restorePrefixes()
	for _, a := range st.Links {
		if m.isStillWanted(a) {
			m.links[a.ID] = &link{admission: a}
		}
	}
	return nil
}

// isStillWanted reports whether the settings, which may have changed, allow a stored link.
func (m *Member) isStillWanted(a admission) bool {
	switch own := m.udpAddress(); {
	case !a.isUDP():
		return m.matches(a.Interface)
	case own.Port() != a.Local.Port() || !own.Addr().IsUnspecified() && own.Addr() != a.Local.Addr():
		return false
	default:
		return m.Listen.IsValid() || slices.Contains(m.Peers, a.Sought)
	}
}

func (m *Member) readPlan(d mesh.Digest) (*mesh.Plan, error) {
	data, err := os.ReadFile(m.planPath(d))
	if err != nil {
		return nil, err
	}
	p, err := mesh.DecodePlan(data)
	if err == nil && (p.Digest != d || p.Member(m.self) == nil) {
		err = errors.New("it is not the plan that its name says")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", m.planPath(d), err)
	}
	return p, nil
}

// save never stops the node. If it fails it removes the state, so that a restart joins
// afresh, and does not take up plans that the network has left.
func (m *Member) save() {
	if m.StateDir == "" {
		return
	}
	err := m.write()
	if err != nil {
		_ = os.Remove(m.path(stateName))
	}
	err = cmp.Or(err, m.writeLasting())
	if err != nil && m.store.failure == nil {
		m.log.Error("cannot store the state, so a restart of the agent would lose packets", "error", err)
	}
	m.store.failure = err
}

func (m *Member) write() error {
	st := state{
		owned:      m.owned(),
		Host:       m.self,
		CookieSeed: m.store.cookieSeed,
		Promise:    m.memory.Promise,
		Staged:     m.memory.Staged,
		Open:       m.memory.Open,
	}
	var err error
	if st.Active, err = m.writePlan(m.memory.Active); err != nil {
		return err
	}
	if st.Other, err = m.writePlan(m.memory.Other); err != nil {
		return err
	}
	for _, l := range m.inOrder() {
		st.Links = append(st.Links, l.admission)
	}
	data, err := json.Marshal(st)
	if err != nil {
		return err
	}
	if err := atomicfile.WriteUnsynced(m.path(stateName), data, 0o600); err != nil {
		return err
	}
	m.removePlansBut(st.Active, st.Other)
	return nil
}

func (m *Member) writePlan(p *mesh.Plan) (mesh.Digest, error) {
	if p == nil {
		return 0, nil
	}
	if !slices.Contains(m.store.written, p.Digest) {
		if err := atomicfile.WriteUnsynced(m.planPath(p.Digest), p.Encode(), 0o600); err != nil {
			return 0, err
		}
		m.store.written = append(m.store.written, p.Digest)
	}
	return p.Digest, nil
}

func (m *Member) removePlansBut(active, other mesh.Digest) {
	kept := []mesh.Digest{active, other}
	if slices.Equal(m.store.written, kept) {
		return
	}
	m.store.written = kept
	entries, _ := os.ReadDir(m.StateDir) // the next change tries again
	for _, entry := range entries {
		path := m.path(entry.Name())
		isPlan, _ := filepath.Match(planPattern, entry.Name())
		if isPlan && path != m.planPath(active) && path != m.planPath(other) {
			_ = os.Remove(path)
		}
	}
}

// removePartials clears up after an agent that was killed as it wrote.
func (m *Member) removePartials() {
	entries, _ := os.ReadDir(m.StateDir) // the next start tries again
	for _, entry := range entries {
		if atomicfile.IsPartial(entry.Name()) {
			_ = os.Remove(m.path(entry.Name()))
		}
	}
}
