package join

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/userspace/internal/control/announce"
	"github.com/spinney-net/spinney/userspace/internal/control/channel"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/directory"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A spreader wires the protocol of package announce to the channels and the directory. It has a
// goroutine of its own, which the loop posts to and never waits for.
type spreader struct {
	wake    chan struct{}
	changed chan struct{} // the prefixes have
	brake   pace.Brake    // pressed while the plan changes

	// What the loop wants, of which only the latest counts.
	posting  sync.Mutex
	members  map[ids.Host]bool             // nil if they have not changed
	changes  map[ids.Link]*channel.Channel // nil for one that has closed
	released bool                          // the plan has a host of release 71a799c

	mu        sync.Mutex
	protocol  *announce.Node
	directory *directory.Directory
	channels  map[ids.Link]*channel.Channel
	own       ownPrefixes
	stripped  bool // such a host may have relayed the node's pages
}

func newSpreader(own *notary.Notary) *spreader {
	s := &spreader{
		wake:     make(chan struct{}, 1),
		changed:  make(chan struct{}, 1),
		changes:  map[ids.Link]*channel.Channel{},
		channels: map[ids.Link]*channel.Channel{},
	}
	most := announce.MaxOwn
	if own.Certificate().Leaf {
		most = announce.MaxOfLeaf
	}
	s.protocol = announce.New(announce.Config{
		Self: own.Host(), Notary: own, Start: uint64(links.Now()), MaxOwn: most, MaxHeld: announce.MaxHeld,
		Rank: func(key cidr.Key) cidr.Rank { return s.own.rank(key) },
		Send: func(id ids.Link, m *announce.Message) {
			s.channels[id].Send(append([]byte{forPrefixes}, m.Encode()...))
		},
	})
	s.own = newOwnPrefixes(s.protocol)
	return s
}

func (s *spreader) post(want func()) {
	s.posting.Lock()
	defer s.posting.Unlock()
	want()
	pace.Nudge(s.wake)
}

// catchUp must be called with s.mu held.
func (s *spreader) catchUp() {
	s.posting.Lock()
	members := s.members
	changes := s.changes
	released := s.released
	s.members = nil
	s.changes = map[ids.Link]*channel.Channel{}
	s.posting.Unlock()
	if members != nil {
		s.protocol.SetMembers(links.Now(), members)
	}
	if s.stripped && !released {
		s.protocol.SignAfresh()
	}
	s.stripped = released
	for id, c := range changes {
		if c == nil {
			delete(s.channels, id)
			s.protocol.Close(id)
		} else {
			s.channels[id] = c
			s.protocol.Open(id, announce.Neighbour{Host: c.Theirs.Host, Certificate: c.Certificate})
		}
	}
}

// do is for a caller that can wait a millisecond.
func (s *spreader) do(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.catchUp()
	f()
	pace.Nudge(s.wake)
}

// giveWay holds a large transfer up, for longer than lies between two messages of a plan change.
func (s *spreader) giveWay() { s.brake.Press(60 * time.Millisecond) }

// setChannel takes nil for one that has closed.
func (s *spreader) setChannel(id ids.Link, c *channel.Channel) { s.post(func() { s.changes[id] = c }) }

// receive has no queue: a neighbour that sends more than can be taken only holds up its own channel.
func (s *spreader) receive(c *channel.Channel, m *announce.Message) {
	id := linkID(c)
	s.do(func() {
		if s.channels[id] == c {
			s.protocol.Receive(links.Now(), id, m)
		}
	})
}

// follow uses the prefixes of the nodes that the active plan has. Those of one that the next plan
// lacks go early, so that a shorter prefix has taken over by then.
func (s *spreader) follow(memory mesh.Memory) {
	members := presentIn(memory.Active)
	if memory.Staged {
		next := presentIn(memory.Other)
		for origin := range members {
			members[origin] = members[origin] && next[origin]
		}
	}
	s.post(func() {
		s.members = members
		s.released = memory.Active.HasReleasedHosts()
	})
}

func presentIn(p *mesh.Plan) map[ids.Host]bool {
	present := make(map[ids.Host]bool, len(p.Members))
	for _, m := range p.Members {
		present[m.Host] = m.Absence == mesh.Present
	}
	return present
}

// fill gives the directory all that is known, before any packet uses it.
func (s *spreader) fill(d *directory.Directory) {
	s.directory = d
	for more := true; more; {
		more = s.step()
	}
}

func (s *spreader) run(ctx context.Context) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	pacer := pace.Pacer{Brake: &s.brake}
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-s.wake:
		}
		pacer.Rest()
		pacer.Step()
		for s.step() && ctx.Err() == nil {
			pacer.Step()
		}
	}
}

// step does a millisecond's work, and reports whether there is more. The neighbours come first.
func (s *spreader) step() (more bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.catchUp()
	s.protocol.Poll(links.Now())
	reviewed := false
	for began := time.Now(); time.Since(began) < time.Millisecond; {
		change, found := s.protocol.NextChange()
		if !found && s.protocol.ReviewNext() {
			reviewed = true
			continue
		}
		if !found {
			return reviewed // the neighbours have yet to hear of it
		}
		s.directory.Apply(directory.Change{
			Gateway: change.Origin, Added: change.Added, Removed: change.Removed, Reranked: change.Reranked, Rank: change.Rank,
		})
		pace.Nudge(s.changed)
	}
	return true
}

func (s *spreader) isQuiet() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.posting.Lock()
	defer s.posting.Unlock()
	return s.members == nil && len(s.changes) == 0 && len(s.wake) == 0 && s.protocol.Quiet()
}

// refusals says which limits have been met.
func (s *spreader) refusals() (troubles []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if refused := len(s.own.refused); refused > 0 {
		troubles = append(troubles,
			fmt.Sprintf("%d prefixes are refused, since a node announces at most %d", refused, s.protocol.MaxOwn))
	}
	if refused := s.protocol.Refused(); len(refused) > 0 {
		troubles = append(troubles, fmt.Sprintf("some prefixes of %d nodes are refused, since the network has more than %d", len(refused), s.protocol.MaxHeld))
	}
	for _, id := range slices.Sorted(maps.Keys(s.channels)) {
		if err := s.protocol.Refusal(id); err != nil {
			troubles = append(troubles, fmt.Sprintf("%q has passed on prefixes that are refused: %v", s.channels[id].Theirs.Name, err))
		}
	}
	if lacking := s.protocol.Incomplete(); len(lacking) > 0 {
		troubles = append(troubles, fmt.Sprintf("some prefixes of %d nodes have been withheld on the way, and are asked for again", len(lacking)))
	}
	if c := s.directory.Counts(); c.Trouble != nil {
		troubles = append(troubles, fmt.Sprintf("%d prefixes are refused: %v", c.Refused, c.Trouble))
	}
	return troubles
}
