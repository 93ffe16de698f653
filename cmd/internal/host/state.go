package host

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"os"

	"github.com/spinney-net/spinney/internal/atomicfile"
	"github.com/spinney-net/spinney/internal/statedir"
	"github.com/spinney-net/spinney/userspace/plan"
)

const (
	stateName    = "state.json"
	copyName     = "state.copy.json"
	heldPattern  = "held-????????????????.plan"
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

// readStoredPlan never waits for a pipe, as readPlan does for the user's. Both refuse a file by its size.
func readStoredPlan(path string) (*planFile, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	return readPlan(path)
}

// A store is the state directory.
type store struct{ statedir.Dir }

func storeIn(dir string) store { return store{statedir.Dir(dir)} }

func planName(d digest) string { return "held-" + string(d) + ".plan" }

// load reads the state, or its copy.
func (s store) load(name string) (state, error) {
	st, err := statedir.ReadJSON[state](s.Dir, name, stateVersion)
	if err == nil && (st.Version < 1 || st.Active == "") {
		return state{}, fmt.Errorf("%s is damaged", s.Path(name))
	}
	return st, err
}

// save stores the state with any plans that are new to it, and forgets those that it no longer names.
func (s store) save(st state, plans ...*planFile) error {
	for _, p := range plans {
		if p != nil {
			if err := s.Keep(planName(p.digest), p.data); err != nil {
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
	if err := s.Keep(stateName, data); err != nil {
		return err
	}
	if err := s.Keep(copyName, data); err != nil {
		_ = os.Remove(s.Path(copyName)) // none is better than an old one
	}
	_ = s.removeAllBut(st) // the next save tries again
	return nil
}

// removeAllBut removes Spinney's files but the state and its plans.
func (s store) removeAllBut(st state) (err error) {
	for _, pattern := range []string{
		heldPattern, atomicfile.Partials,
		statedir.JoinedState, statedir.JoinedLasting, statedir.JoinedSeen, statedir.JoinedPrefixes, statedir.JoinedPlans,
	} {
		err = errors.Join(err, s.Remove(pattern, planName(st.Active), planName(st.Other)))
	}
	return err
}
