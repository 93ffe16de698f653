package host

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spinney-net/spinney/internal/atomicfile"
	"github.com/spinney-net/spinney/userspace/plan"
)

const (
	stateName    = "state.json"
	stateVersion = 1
)

// A state is what outlasts a reboot. It names plans by their digests, and is
// replaced in one step after they are stored, so it is never half changed.
type state struct {
	Version int    `json:"version"`
	Node    string `json:"node"`
	Links   Links  `json:"links,omitempty"`
	Active  digest `json:"active"`
	Other   digest `json:"other,omitempty"`
	Staged  bool   `json:"staged,omitempty"` // whether the other is to come, or came before
	Given   digest `json:"given,omitempty"`  // the last that --plan named
}

type digest string

// A planFile is a plan and the bytes that it was read from.
type planFile struct {
	*plan.Plan
	data   []byte
	digest digest
}

func parsePlan(data []byte) (*planFile, error) {
	p, err := plan.Unmarshal(data)
	return &planFile{p, data, digest(fmt.Sprintf("%x", sha256.Sum256(data))[:16])}, err
}

func readPlan(path string) (*planFile, error) {
	data, err := plan.ReadFile(path)
	if err != nil {
		return nil, err
	}
	file, err := parsePlan(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return file, nil
}

// A store is the state directory.
type store string

func (s store) path(name string) string { return filepath.Join(string(s), name) }

func (s store) planPath(d digest) string { return s.path("held-" + string(d) + ".plan") }

// load returns the zero state for a host that has not run.
func (s store) load() (st state, err error) {
	path := s.path(stateName)
	data, err := os.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return st, nil
	case err != nil:
		return st, err
	}
	err = json.Unmarshal(data, &st)
	if st.Version > stateVersion {
		return st, fmt.Errorf("%s has format version %d, and this Spinney reads up to %d; upgrade it", path, st.Version, stateVersion)
	}
	if err != nil || st.Version < 1 || st.Active == "" {
		return st, fmt.Errorf("%s is damaged; remove it, and start with --plan", path)
	}
	return st, nil
}

// save stores the state with any plans that are new to it, and forgets those that it no longer names.
func (s store) save(st state, plans ...*planFile) error {
	for _, p := range plans {
		if p != nil {
			if err := atomicfile.Write(s.planPath(p.digest), p.data, 0o600); err != nil {
				return err
			}
		}
	}
	st.Version = stateVersion
	data, err := json.MarshalIndent(st, "", "  ")
	if err != nil {
		return err
	}
	if err := atomicfile.Write(s.path(stateName), append(data, '\n'), 0o600); err != nil {
		return err
	}
	_ = s.removeAllBut(st) // the next save tries again
	return nil
}

// removeAllBut touches only files that are Spinney's: the folder may hold others.
func (s store) removeAllBut(st state) error {
	entries, err := os.ReadDir(string(s))
	for _, entry := range entries {
		path := s.path(entry.Name())
		held, _ := filepath.Match("held-????????????????.plan", entry.Name())
		if isJoinedFile(entry.Name()) || held && path != s.planPath(st.Active) && path != s.planPath(st.Other) || atomicfile.IsPartial(entry.Name()) {
			err = errors.Join(err, os.Remove(path))
		}
	}
	return err
}
