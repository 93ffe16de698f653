package host

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"strings"

	"github.com/spinney-net/spinney/internal/statedir"
)

// checkKind keeps a slip in the flags from taking a host out of the network that it serves.
func (s store) checkKind(joining bool) error {
	switch {
	case joining && s.Has(stateName):
		return fmt.Errorf("%s is the state of a host with a plan file; to join a network, run `spinney unload` first",
			s.Dir)
	case !joining && s.Has(statedir.JoinedState):
		return fmt.Errorf("%s is the state of a host that has joined a network; to use a plan file, run `spinney unload` first", s.Dir)
	}
	return nil
}

// chooseName takes the name that was given, or else the key's, or else the last one, or else the host's.
func (h *host) chooseName() error {
	type named struct{ Node string }
	// The agent reports damage, and files that are too new.
	lasting, _ := statedir.ReadJSON[named](h.store.Dir, statedir.JoinedLasting, math.MaxInt)
	joined, _ := statedir.ReadJSON[named](h.store.Dir, statedir.JoinedState, math.MaxInt)
	full, _ := os.Hostname()
	short, _, _ := strings.Cut(full, ".")
	h.Agent.Node = cmp.Or(h.Agent.Node, h.Join.Name(), joined.Node, lasting.Node, short)
	return h.Join.Check(h.Agent.Node)
}
