package mesh

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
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
	s.Settled = n.matches() && n.isQuiet()
	s.Troubles = slices.Concat(n.clashes(n.memory.Active), n.obstacles(), n.sickAgents(), n.refusals(), n.heldBack())
	return s
}

func (n *Node) isQuiet() bool {
	if !n.atRest() || n.wave.running || !n.view.current() || n.view.leader == nil && n.view.voters > 0 {
		return false
	}
	if c := n.coordinator; c != nil && (c.phase != idle || c.needed || c.disturbed) {
		return false
	}
	for _, a := range n.member().Links {
		if l := n.link(a.Link); l == nil || !l.carries() && !l.isLeaf() {
			return false
		}
	}
	return true
}

// obstacles lists what keeps the plan from changing.
func (n *Node) obstacles() (troubles []string) {
	v := &n.view
	if len(v.hosts) > n.MaxNodes {
		troubles = append(troubles, fmt.Sprintf("%d hosts want to join, and the network takes %d",
			len(v.hosts), n.MaxNodes))
	}
	if n.coordinator != nil && n.coordinator.trouble != "" {
		troubles = append(troubles, "the plan cannot be changed: "+n.coordinator.trouble)
	}
	return troubles
}

// sickAgents says what is wrong with each, and what comes of that.
func (n *Node) sickAgents() (troubles []string) {
	v := &n.view
	if n.isWithdrawn() {
		return []string{fmt.Sprintf("this node, %q, cannot stage a plan (%s); it stands aside, and tries again within %v",
			n.Name, n.staging.cause, pauseAfter(n.staging.withdrawals))}
	}
	complaints := map[ids.Host]Complaint{}
	for _, r := range v.stoppedHosts() {
		complaints[r.host()] = Complaint{Host: r.host(), Name: r.Name, Fault: Stopped}
	}
	maps.Copy(complaints, v.complaints)
	for host, c := range complaints {
		at := slices.IndexFunc(v.hosts, func(r *Record) bool { return r.host() == host })
		switch {
		case at < 0:
			troubles = append(troubles, c.String()+", so its host is out of the plan until it recovers")
		case at >= v.talking:
			troubles = append(troubles, c.String()+n.consequence(n.patienceFor(host, c.Fault)))
		case c.Fault == CannotStage && v.hosts[at].complainsOfItself():
			troubles = append(troubles, c.String()+", which holds up changes")
		case c.Fault > Stopped:
			troubles = append(troubles, c.String()+", so some of its neighbours do not listen to it yet")
		}
	}
	slices.Sort(troubles)
	return troubles
}

func (r *Record) complainsOfItself() bool {
	return slices.ContainsFunc(r.Complaints, func(c Complaint) bool { return c.Host == r.host() })
}

// consequence is what comes of an agent that has no channels, while its host is in the plan.
func (n *Node) consequence(patience time.Duration) string {
	switch obstacle := n.obstacle(); {
	case n.matches():
		return ", and its host still forwards"
	case obstacle != "":
		return "; changes wait for it, since " + obstacle
	case patience == 0:
		return ", so the next plan leaves it out"
	default:
		return fmt.Sprintf("; a change waits up to %v for it", patience)
	}
}

// clashes lists what this node and another both want.
func (n *Node) clashes(p *Plan) (troubles []string) {
	self := p.Member(n.Self)
	own := n.Notary.Certificate()
	for _, m := range p.Members {
		switch {
		case m == self:
		case m.Name == self.Name && self.Absence == NameTaken && m.Absence == Present:
			troubles = append(troubles, fmt.Sprintf("another host is named %q, so this one stays out; give it its own name with --node", m.Name))
		case m.Name == self.Name && m.Absence == NameTaken:
			troubles = append(troubles, fmt.Sprintf("a second host is named %q, and is kept out", m.Name))
		case own != nil && m.IPv4 == own.IPv4 && m.Absence == Present && n.matches():
			troubles = append(troubles, fmt.Sprintf("%q is pinned to %s too, and had it first", m.Name, m.IPv4))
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
		n.Log.Warn("this node's IPv4 address has moved, since another had it first, or an invitation pins one", "from", was, "to", now)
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
	events = slices.Concat(events, describeFeatures(after, before, "on"), describeFeatures(before, after, "off"))
	if after.MTU != before.MTU {
		events = append(events, "the MTU changes")
	}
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
	if old.Leaf != now.Leaf {
		events = append(events, now.Name+" has another invitation")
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
