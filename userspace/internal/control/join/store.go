package join

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/netip"
	"os"
	"slices"

	"github.com/spinney-net/spinney/internal/smallfile"
	"github.com/spinney-net/spinney/internal/statedir"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const stateVersion = 1

// owned starts both of a member's files of state.
type owned struct {
	Version int    `json:"version"`
	Network uint64 `json:"network"` // a hash of the key's identity
	Name    string `json:"node"`
}

func (o owned) ownedBy() owned { return o }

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
	Tunnels    []string                  `json:"tunnels,omitempty"`
	Links      []admission               `json:"links"`
	Open       map[ids.Link]mesh.Opening `json:"open"`
}

// lasting is what outlives a reboot. It seldom changes, so its file waits for the disk.
type lasting struct {
	owned
	IPv4    netip.Addr        `json:"ipv4"`
	Ports   map[string]uint16 `json:"ports,omitempty"` // that it calls from, by uplink
	Drained bool              `json:"drained,omitempty"`
	Added   []netip.Prefix    `json:"added_prefixes,omitempty"`
	Backups []netip.Prefix    `json:"added_backups,omitempty"`
	LANs    routes.LANs       `json:"lans,omitempty"`
}

// A store is a member's state directory. One with no name stores nothing.
type store struct {
	statedir.Dir
	owner   owned
	log     *slog.Logger
	written []mesh.Digest // the plans that have files
}

func newStore(s Settings, log *slog.Logger) store {
	owner := owned{Version: stateVersion, Network: ids.Hash("%s", s.Key.Identity()), Name: s.Name}
	return store{Dir: statedir.Dir(s.StateDir), owner: owner, log: log}
}

// revocationsName is the network's own, so that to try another one here loses none.
func (s *store) revocationsName() string { return fmt.Sprintf("revoked-%016x.json", s.owner.Network) }

func planName(d mesh.Digest) string { return "joined-" + d.String() + ".plan" }

// readOwned returns the zero value if there is no such file of this node in this network.
func readOwned[File interface{ ownedBy() owned }](s *store, name string) (none File, err error) {
	if s.Dir == "" {
		return none, nil
	}
	switch file, err := statedir.ReadJSON[File](s.Dir, name, stateVersion); {
	case errors.Is(err, fs.ErrNotExist):
		return none, nil
	case err == nil && file.ownedBy() != s.owner:
		s.log.Warn("the stored state is another node's or another network's, and is ignored",
			"file", s.Path(name), "node", file.ownedBy().Name)
		return none, nil
	default:
		return file, err
	}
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
	path := s.Path(planName(d))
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
		err = s.Note(statedir.JoinedState, data)
	}
	if err != nil {
		_ = os.Remove(s.Path(statedir.JoinedState))
		return err
	}
	if kept := []mesh.Digest{st.Active, st.Other}; !slices.Equal(s.written, kept) {
		s.written = kept
		_ = s.Remove(statedir.JoinedPlans, planName(st.Active), planName(st.Other)) // the next change tries again
	}
	return nil
}

func (s *store) writePlan(p *mesh.Plan) (mesh.Digest, error) {
	if p == nil {
		return 0, nil
	}
	if !slices.Contains(s.written, p.Digest) {
		if err := s.Note(planName(p.Digest), p.Encode()); err != nil {
			return 0, err
		}
		s.written = append(s.written, p.Digest)
	}
	return p.Digest, nil
}

func (s *store) writeLasting(l lasting) error {
	l.owned = s.owner
	data, err := json.Marshal(l)
	if err != nil {
		return err
	}
	return s.Keep(statedir.JoinedLasting, data)
}
