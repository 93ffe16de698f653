package host

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spinney-net/spinney/internal/smallfile"
)

// The state of a host that has joined a network. Its agent keeps it.
const (
	joinedName  = "joined.json"
	lastingName = "joined-lasting.json"
)

func isJoinedFile(name string) bool {
	isPlan, _ := filepath.Match("joined-????????????????.plan", name)
	return isPlan || name == joinedName || name == lastingName || name == "joined.prefixes"
}

func (s store) has(name string) bool {
	_, err := os.Stat(s.path(name))
	return err == nil
}

// checkKind keeps a slip in the flags from taking a host out of the network that it serves.
func (s store) checkKind(joining bool) error {
	switch {
	case joining && s.has(stateName):
		return fmt.Errorf("%s is the state of a host with a plan file; to join a network, run `spinney unload` first",
			s)
	case !joining && s.has(joinedName):
		return fmt.Errorf("%s is the state of a host that has joined a network; to use a plan file, run `spinney unload` first", s)
	}
	return nil
}

// chooseName takes the name that was given, or else the last one, or else the host's.
func (h *host) chooseName() error {
	var last struct{ Node string }
	for _, name := range []string{lastingName, joinedName} {
		if data, err := smallfile.Read(h.store.path(name), maxStateSize); err == nil {
			_ = json.Unmarshal(data, &last) // the agent reports damage
		}
	}
	full, _ := os.Hostname()
	short, _, _ := strings.Cut(full, ".")
	h.Agent.Node = cmp.Or(h.Agent.Node, last.Node, short)
	return h.Join.Check(h.Agent.Node)
}
