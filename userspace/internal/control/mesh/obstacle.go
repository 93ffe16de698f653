package mesh

import (
	"slices"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// obstacle says why no plan may leave out the agents that have stopped, if none may.
func (n *Node) obstacle() string {
	v := &n.view
	refusers := 0
	for _, r := range v.stoppedHosts() {
		if v.complaints[r.host()].Fault == CannotStage {
			refusers++
		}
	}
	switch {
	case n.cutsOthersOff():
		return "to plan without it would cut others off"
	case refusers >= v.voters && !n.isLeaf():
		return "so many cannot that the plan may be at fault"
	default:
		return ""
	}
}

// cutsOthersOff reports whether packets reach some host only through a stopped agent's. That
// agent's record goes on listing neighbours that were never planned in, or have died since. Only
// a node that has its plan, and whose packets reach it, can tell those from the rest.
func (n *Node) cutsOthersOff() bool {
	v := &n.view
	isReached := func(r *Record) bool { return n.isPlanned(r.host()) && !n.dead[r.host()] }
	canTell := n.isCoupled() && !slices.ContainsFunc(v.stoppedHosts(), func(r *Record) bool { return !isReached(r) })
	if !canTell {
		return len(v.hostsBehind()) > 0
	}
	return slices.ContainsFunc(v.hostsBehind(), isReached)
}

func (n *Node) isPlanned(host ids.Host) bool {
	m := n.memory.Active.Member(host)
	return m != nil && m.Absence == Present
}

// Doubted lists the hosts that the data plane is to call, since a change waits if they live.
func (n *Node) Doubted() (hosts []ids.Host) {
	v := &n.view
	if n.coordinator == nil || !n.coordinator.needed || len(v.hostsBehind()) == 0 || len(v.hosts) > v.talking+mostDoubted {
		return nil
	}
	for _, r := range v.hosts[v.talking:] {
		if n.isPlanned(r.host()) {
			hosts = append(hosts, r.host())
		}
	}
	return hosts
}

// SetDead names the hosts that do not answer the data plane's calls.
func (n *Node) SetDead(dead map[ids.Host]bool) { n.dead = dead }
