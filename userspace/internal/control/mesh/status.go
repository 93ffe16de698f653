package mesh

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
)

// A Status is how the network looks from one node.
type Status struct {
	Active, Other *Plan
	Staged        bool
	Coordinator   string // "" while there is none
	// Settled means that the active plan matches the live network, and that no change is under way.
	Settled  bool
	Changes  uint64   // of the active plan, since the start
	Troubles []string // that an operator can do something about
}

// Status takes time in proportion to the size of the network.
func (n *Node) Status() Status {
	s := Status{Active: n.memory.Active, Other: n.memory.Other, Staged: n.memory.Staged, Changes: n.changes}
	if n.view.leader != nil {
		s.Coordinator = n.view.leader.Name
	}
	if n.view.number == 0 {
		return s
	}
	matches := compare(n.memory.Active.Members, n.wanted(false)) == none
	s.Settled = matches && n.isQuiet()
	s.Troubles = slices.Concat(n.clashes(n.memory.Active), n.obstacles(matches))
	return s
}

func (n *Node) isQuiet() bool {
	if !n.atRest() || n.wave.running || !n.view.current() || n.view.leader == nil {
		return false
	}
	if c := n.coordinator; c != nil && (c.phase != idle || c.needed || c.disturbed) {
		return false
	}
	for _, a := range n.member().Links {
		if l := n.link(a.Link); l == nil || !l.carries() {
			return false
		}
	}
	return true
}

// obstacles lists what keeps the plan from changing.
func (n *Node) obstacles(matches bool) (troubles []string) {
	v := &n.view
	if len(v.hosts) > n.MaxNodes {
		troubles = append(troubles, fmt.Sprintf("%d hosts want to join, and the network takes %d",
			len(v.hosts), n.MaxNodes))
	}
	if n.coordinator != nil && n.coordinator.trouble != "" {
		troubles = append(troubles, "the plan cannot be changed: "+n.coordinator.trouble)
	}
	for _, r := range v.hosts[v.talking:][:v.stopped] {
		trouble := fmt.Sprintf("the agent of %q has stopped", r.Name)
		switch {
		case matches:
			trouble += ", and its host still forwards"
		case v.cutsOthersOff():
			trouble += "; changes wait for it, since to plan without it would cut others off"
		default:
			trouble += fmt.Sprintf("; a change waits up to %v for it", StoppedPatience)
		}
		troubles = append(troubles, trouble)
	}
	return troubles
}

// clashes lists what this node and another both want.
func (n *Node) clashes(p *Plan) (troubles []string) {
	self := p.Member(n.Self)
	for _, m := range p.Members {
		switch {
		case m == self:
		case m.Name == self.Name && self.Absence == NameTaken && m.Absence == Present:
			troubles = append(troubles, fmt.Sprintf("another host is named %q, so this one stays out; give it its own name with --node", m.Name))
		case m.Name == self.Name && m.Absence == NameTaken:
			troubles = append(troubles, fmt.Sprintf("a second host is named %q, and is kept out", m.Name))
		}
	}
	return troubles
}

// logChange says what a new plan has that the last had not, and the reverse.
func (n *Node) logChange(before, after *Plan) {
	if !n.Log.Enabled(context.Background(), slog.LevelWarn) {
		return
	}
	n.Log.Info("new plan", "epoch", after.Epoch, "plan", after.Digest.String(), "nodes", len(after.Present().Members),
		"because", describeChange(before, after))
	was := before.Member(n.Self).IPv4
	if now := after.Member(n.Self).IPv4; now != was {
		n.Log.Warn("another node had this one's IPv4 address first, so it has moved", "from", was, "to", now)
	}
	known := n.clashes(before)
	for _, trouble := range n.clashes(after) {
		if !slices.Contains(known, trouble) {
			n.Log.Warn(trouble)
		}
	}
}

func describeChange(before, after *Plan) string {
	const most = 5
	var events []string
	pairUp(before.Members, after.Members, func(old, now *Member) {
		events = append(events, describeMember(old, now, before, after)...)
	})
	switch {
	case len(events) == 0:
		return "a node had lost the last one"
	case len(events) > most:
		return fmt.Sprintf("%s, and %d more", strings.Join(events[:most], ", "), len(events)-most)
	default:
		return strings.Join(events, ", ")
	}
}

func describeMember(old, now *Member, before, after *Plan) (events []string) {
	switch {
	case now == nil:
		return []string{old.Name + " is gone"}
	case now.Absence == Leaving && (old == nil || old.Absence != Leaving):
		return []string{now.Name + " leaves"}
	case now.Absence == NameTaken && (old == nil || old.Absence != NameTaken):
		return []string{"a second " + now.Name + " is kept out"}
	case old == nil || old.Absence != now.Absence:
		return []string{now.Name + " joined"}
	}
	if old.IPv4 != now.IPv4 {
		events = append(events, fmt.Sprintf("%s moved to %s", now.Name, now.IPv4))
	}
	if old.Drained != now.Drained {
		events = append(events, now.Name+map[bool]string{true: " is drained", false: " is no longer drained"}[now.Drained])
	}
	for _, a := range now.Links {
		was, both := findLink(old.Links, a.Link)
		if peer := after.Member(a.Peer); both && was.Cost != a.Cost && peer != nil && now.Name < peer.Name {
			events = append(events, fmt.Sprintf("the link %s - %s costs %g", now.Name, peer.Name, cmp.Or(a.Cost.Value, 1)))
		}
	}
	events = append(events, describeLinks(old, now, after, "failed")...)
	return append(events, describeLinks(now, old, before, "came up")...)
}

// describeLinks names the links that a member has in one plan and not in the other, once
// each, and not where the far end itself has come or gone.
func describeLinks(has, lacks *Member, lacking *Plan, what string) (events []string) {
	for _, a := range has.Links {
		if _, both := findLink(lacks.Links, a.Link); both {
			continue
		}
		if peer := lacking.Member(a.Peer); peer != nil && peer.Absence == Present && has.Name < peer.Name {
			events = append(events, fmt.Sprintf("the link %s - %s %s", has.Name, peer.Name, what))
		}
	}
	return events
}
