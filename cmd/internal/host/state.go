package host

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spinney-net/spinney/internal/atomicfile"
	"github.com/spinney-net/spinney/internal/smallfile"
	"github.com/spinney-net/spinney/userspace/plan"
)

const (
	stateName    = "state.json"
	copyName     = "state.copy.json"
	heldPattern  = "held-????????????????.plan"
	stateVersion = 1
	// maxStateSize is far more than any state in JSON needs, a joined host's too.
	maxStateSize = 64 << 20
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

// readStoredPlan never waits for a pipe, as readPlan does for the user's. Both refuse a file by its size.
func readStoredPlan(path string) (*planFile, error) {
	if isSpecial(path) {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	return readPlan(path)
}

// isSpecial reports whether something other than a regular file is at a path.
func isSpecial(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.Mode().IsRegular()
}

// A store is the state directory.
type store string

func (s store) path(name string) string { return filepath.Join(string(s), name) }

func (s store) planPath(d digest) string { return s.path("held-" + string(d) + ".plan") }

var errTooNew = errors.New("upgrade it")

// load reads the state, or its copy.
func (s store) load(name string) (st state, err error) {
	path := s.path(name)
	data, err := smallfile.Read(path, maxStateSize)
	if err != nil {
		return st, err
	}
	err = json.Unmarshal(data, &st)
	if st.Version > stateVersion {
		return state{}, fmt.Errorf("%s has format version %d, and this Spinney reads up to %d; %w",
			path, st.Version, stateVersion, errTooNew)
	}
	if err != nil || st.Version < 1 || st.Active == "" {
		return state{}, fmt.Errorf("%s is damaged", path)
	}
	return st, nil
}

// write leaves a file that is right as it is, so that a start needs no room on the disk.
func write(path string, data []byte) error {
	if old, err := smallfile.Read(path, int64(len(data))); err == nil && bytes.Equal(old, data) {
		return nil
	}
	// A pipe or a device would be written to, and not replaced.
	if isSpecial(path) {
		if err := os.Remove(path); err != nil {
			return err
		}
	}
	return atomicfile.Write(path, data, 0o600)
}

// save stores the state with any plans that are new to it, and forgets those that it no longer names.
func (s store) save(st state, plans ...*planFile) error {
	for _, p := range plans {
		if p != nil {
			if err := write(s.planPath(p.digest), p.data); err != nil {
				return err
			}
		}
	}
	st.Version = stateVersion
	data, err := json.MarshalIndent(st, "", "  ")
	if err != nil {
		return err
	}
	data = append(data, '\n')
	if err := write(s.path(stateName), data); err != nil {
		return err
	}
	if err := write(s.path(copyName), data); err != nil {
		_ = os.Remove(s.path(copyName)) // none is better than an old one
	}
	_ = s.removeAllBut(st) // the next save tries again
	return nil
}

// removeAllBut touches only files that are Spinney's: the folder may hold others.
func (s store) removeAllBut(st state) error {
	entries, err := os.ReadDir(string(s))
	for _, entry := range entries {
		path := s.path(entry.Name())
		held, _ := filepath.Match(heldPattern, entry.Name())
		outdated := held && path != s.planPath(st.Active) && path != s.planPath(st.Other)
		if outdated || isJoinedFile(entry.Name()) || atomicfile.IsPartial(entry.Name()) {
			err = errors.Join(err, os.Remove(path))
		}
	}
	return err
}
