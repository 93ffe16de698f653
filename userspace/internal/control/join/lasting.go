package join

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"

	"github.com/spinney-net/spinney/internal/atomicfile"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const lastingName = "joined-lasting.json"

// lasting is what outlives a reboot. It seldom changes, so its file waits for the disk.
type lasting struct {
	owned
	IPv4    netip.Addr     `json:"ipv4"`
	Drained bool           `json:"drained,omitempty"`
	Added   []netip.Prefix `json:"added_prefixes,omitempty"`
	LANs    routes.LANs    `json:"lans,omitempty"`
}

// owned starts both of a member's files of state.
type owned struct {
	Version int    `json:"version"`
	Network uint64 `json:"network"` // a hash of the key's identity
	Name    string `json:"node"`
}

func (m *Member) owned() owned {
	return owned{Version: stateVersion, Network: ids.Hash("%s", m.Key.Identity()), Name: m.Name}
}

var errTooNew = errors.New("upgrade it")

// readOwned returns the zero value if there is no such file of this node in this network.
func readOwned[File state | lasting](m *Member, name string) (none File, err error) {
	if m.StateDir == "" {
		return none, nil
	}
	data, err := os.ReadFile(m.path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return none, nil
	}
	var (
		head owned
		file File
	)
	if err == nil {
		err = errors.Join(json.Unmarshal(data, &head), json.Unmarshal(data, &file))
	}
	switch {
	case head.Version > stateVersion:
		return none, fmt.Errorf("%s has format version %d, and this Spinney reads up to %d; %w",
			m.path(name), head.Version, stateVersion, errTooNew)
	case err != nil:
		return none, fmt.Errorf("%s: %w", m.path(name), err)
	case head != m.owned():
		m.log.Warn("the stored state is another node's or another network's, and is ignored",
			"file", m.path(name), "node", head.Name)
		return none, nil
	}
	return file, nil
}

// recallLasting fails only for a file of a later release.
func (m *Member) recallLasting() (err error) {
	m.lasting, err = readOwned[lasting](m, lastingName)
	if errors.Is(err, errTooNew) {
		return err
	}
	if err != nil {
		m.log.Error("this node has forgotten whether it was drained, and the prefixes that were added", "error", err)
	}
	return nil
}

func (m *Member) writeLasting() error {
	m.lasting.owned = m.owned()
	m.lasting.IPv4 = m.memory.Active.Member(m.self).IPv4
	data, err := json.Marshal(m.lasting)
	if err != nil || bytes.Equal(data, m.store.lasting) {
		return err
	}
	if err := atomicfile.Write(m.path(lastingName), data, 0o600); err != nil {
		return err
	}
	m.store.lasting = data
	return nil
}
