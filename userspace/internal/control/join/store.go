package join

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"

	"github.com/spinney-net/spinney/internal/atomicfile"
	"github.com/spinney-net/spinney/internal/smallfile"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const (
	stateName    = "joined.json"
	lastingName  = "joined-lasting.json"
	stateVersion = 1
	planPattern  = "joined-????????????????.plan"
	maxStateSize = 4 << 20 // of either; the most links or prefixes take a tenth of it
)

// owned starts both of a member's files of state.
type owned struct {
	Version int    `json:"version"`
	Network uint64 `json:"network"` // a hash of the key's identity
	Name    string `json:"node"`
}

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

// lasting is what outlives a reboot. It seldom changes, so its file waits for the disk.
type lasting struct {
	owned
	IPv4    netip.Addr     `json:"ipv4"`
	Drained bool           `json:"drained,omitempty"`
	Added   []netip.Prefix `json:"added_prefixes,omitempty"`
	LANs    routes.LANs    `json:"lans,omitempty"`
}

// A store is a member's state directory. One with no name stores nothing.
type store struct {
	dir     string
	owner   owned
	log     *slog.Logger
	written []mesh.Digest // the plans that have files
	lasting []byte        // that is safe on the disk
}

func newStore(s Settings, log *slog.Logger) store {
	owner := owned{Version: stateVersion, Network: ids.Hash("%s", s.Key.Identity()), Name: s.Name}
	return store{dir: s.StateDir, owner: owner, log: log}
}

func (s *store) path(name string) string { return filepath.Join(s.dir, name) }

func planName(d mesh.Digest) string { return "joined-" + d.String() + ".plan" }

var errTooNew = errors.New("upgrade it")

// readOwned returns the zero value if there is no such file of this node in this network.
func readOwned[File state | lasting](s *store, name string) (none File, err error) {
	if s.dir == "" {
		return none, nil
	}
	data, err := smallfile.Read(s.path(name), maxStateSize)
	if errors.Is(err, fs.ErrNotExist) {
		return none, nil
	}
	if err != nil {
		return none, err
	}
	var (
		head owned
		file File
	)
	switch err := errors.Join(json.Unmarshal(data, &head), json.Unmarshal(data, &file)); {
	case head.Version > stateVersion:
		return none, fmt.Errorf("%s has format version %d, and this Spinney reads up to %d; %w",
			s.path(name), head.Version, stateVersion, errTooNew)
	case err != nil:
		return none, fmt.Errorf("%s: %w", s.path(name), err)
	case head != s.owner:
		s.log.Warn("the stored state is another node's or another network's, and is ignored",
			"file", s.path(name), "node", head.Name)
		return none, nil
	}
	return file, nil
}

// readMemory reads the plans that a state names.
func (s *store) readMemory(st state) (memory mesh.Memory, err error) {
	memory = mesh.Memory{Promise: st.Promise, Staged: st.Staged && st.Other != 0, Open: st.Open}
	memory.Active, err = s.readPlan(st.Active, st.Host)
	if err == nil && st.Other != 0 {
		memory.Other, err = s.readPlan(st.Other, st.Host)
	}
	if err == nil {
		s.written = []mesh.Digest{st.Active, st.Other}
	}
	return memory, err
}

func (s *store) readPlan(d mesh.Digest, self ids.Host) (*mesh.Plan, error) {
	path := s.path(planName(d))
	data, err := smallfile.Read(path, mesh.MaxMessageSize)
	if err != nil {
		return nil, err
	}
	p, err := mesh.DecodePlan(data)
	if err == nil && (p.Digest != d || p.Member(self) == nil) {
		err = errors.New("it is not the plan that its name says")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return p, nil
}

// write removes the state if it fails, so that a restart joins afresh, and does not take up
// plans that the network has left.
func (s *store) write(st state, memory mesh.Memory) (err error) {
	st.owned = s.owner
	st.Promise = memory.Promise
	st.Staged = memory.Staged
	st.Open = memory.Open
	var errActive, errOther error
	st.Active, errActive = s.writePlan(memory.Active)
	st.Other, errOther = s.writePlan(memory.Other)
	data, err := json.Marshal(st)
	if err = cmp.Or(errActive, errOther, err); err == nil {
		err = atomicfile.WriteUnsynced(s.path(stateName), data, 0o600)
	}
	if err != nil {
		_ = os.Remove(s.path(stateName))
		return err
	}
	if kept := []mesh.Digest{st.Active, st.Other}; !slices.Equal(s.written, kept) {
		s.written = kept
		s.remove(func(name string) bool {
			isPlan, _ := filepath.Match(planPattern, name)
			return isPlan && name != planName(st.Active) && name != planName(st.Other)
		})
	}
	return nil
}

func (s *store) writePlan(p *mesh.Plan) (mesh.Digest, error) {
	if p == nil {
		return 0, nil
	}
	if !slices.Contains(s.written, p.Digest) {
		if err := atomicfile.WriteUnsynced(s.path(planName(p.Digest)), p.Encode(), 0o600); err != nil {
			return 0, err
		}
		s.written = append(s.written, p.Digest)
	}
	return p.Digest, nil
}

func (s *store) writeLasting(l lasting) error {
	l.owned = s.owner
	data, err := json.Marshal(l)
	if err != nil || bytes.Equal(data, s.lasting) {
		return err
	}
	if err := atomicfile.Write(s.path(lastingName), data, 0o600); err != nil {
		return err
	}
	s.lasting = data
	return nil
}

// remove reports no error: the next time tries again.
func (s *store) remove(chosen func(name string) bool) {
	entries, _ := os.ReadDir(s.dir)
	for _, entry := range entries {
		if chosen(entry.Name()) {
			_ = os.Remove(s.path(entry.Name()))
		}
	}
}
