package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
)

const (
	// flight is how long a packet is taken to be under way.
	flight = 40 * time.Millisecond
	// aftermath is how long a fault can explain what the ends of a cable do.
	aftermath = time.Second
	// Above this size, a check that walks the network looks only at the neighbours. Every
	// host makes it, so a violation anywhere is still seen at the place where it shows.
	walkLimit = 300
)

func (c *Cable) isMute() bool {
	return c.ends[0].channel.number == 0 || c.ends[0].channel.number != c.ends[1].channel.number
}

// noteMute starts the wait for the agents at its ends, unless they have lately had trouble already.
func (c *Cable) noteMute() {
	now := c.network.now
	for _, e := range c.ends {
		h := e.host
		others := slices.ContainsFunc(h.ends, func(other *end) bool { return other != e && other.cable.isMute() && other.answered() })
		if h.troubledSince == 0 || !others && now-h.troubledAt > 2*mesh.StoppedPatience {
			h.troubledSince = now
		}
		h.troubledAt = now
	}
}

// isExcused reports whether the cable may have been planned without.
func (c *Cable) isExcused() bool {
	return c.excused || c.ends[0].host.isLateLeaf() || c.ends[1].host.isLateLeaf() ||
		c.isMute() && (c.ends[0].host.isOverdue() || c.ends[1].host.isOverdue())
}

// isOverdue reports whether a change may have waited for the host for as long as it would. For one
// that is sick, the wait may have begun before its trouble did.
func (h *Host) isOverdue() bool {
	return h.hasRefused || h.blamed > 0 || h.troubledSince != 0 && h.network.now-h.troubledSince >= mesh.StoppedPatience
}

func (c *Cable) isCalm() bool {
	return c.works() && !c.isExcused() && c.network.now-c.disturbedAt > aftermath
}

// carries reports whether both kernels would pass packets of a plan over the cable.
func (c *Cable) carries(plan mesh.Digest) bool {
	for _, e := range c.ends {
		if !c.works() || !e.answered() || !e.live || !e.open.Has(plan) || !e.host.held().Has(plan) {
			return false
		}
	}
	return true
}

func (c *Cable) carriesAny() bool {
	open := c.ends[0].open
	return c.carries(open.Active) || c.carries(open.Other)
}

// reachable lists the hosts that the chosen cables join to this one.
func (h *Host) reachable(chosen func(*Cable) bool, excusedToo bool) []*Host {
	hosts := []*Host{h}
	for i := 0; i < len(hosts) && (i == 0 || len(h.network.Hosts) <= walkLimit); i++ {
		if i > 0 && hosts[i].isLeaf() {
			continue
		}
		for _, e := range hosts[i].ends {
			if chosen(e.cable) && (excusedToo || !e.cable.isExcused()) && !slices.Contains(hosts, e.far.host) {
				hosts = append(hosts, e.far.host)
			}
		}
	}
	return hosts
}

// mayActivate is the first invariant: no ingress uses a plan that a reachable member
// cannot forward. The plan's links must be ready for it too.
func (h *Host) mayActivate() error {
	h.network.excuseTornLeaves()
	next := h.other
	for _, peer := range h.reachable((*Cable).carriesAny, false) {
		if !peer.held().Has(next.Digest) && next.Member(peer.id) != nil {
			return fmt.Errorf("%s activates %s, which %s does not hold", h, next.Digest, peer)
		}
	}
	for _, a := range next.Member(h.id).Links {
		at := slices.IndexFunc(h.ends, func(e *end) bool { return e.link == a.Link })
		if at < 0 {
			continue
		}
		cable := h.ends[at].cable
		if cable.isCalm() && cable.carries(h.active.Digest) && !cable.carries(next.Digest) {
			return fmt.Errorf("%s activates %s, which the cable %s does not carry yet", h, next.Digest, cable)
		}
	}
	return nil
}

// mayRetire is the second invariant: no node drops a plan that a reachable ingress still uses.
func (h *Host) mayRetire() error {
	h.network.excuseTornLeaves()
	dropped := h.other.Digest
	for _, peer := range h.reachable(func(c *Cable) bool { return c.carries(dropped) }, false) {
		if peer.active.Digest == dropped {
			return fmt.Errorf("%s drops %s, which %s still uses", h, dropped, peer)
		}
		// A leaf drops at once a plan that its network never had.
		if (peer != h || !h.isLeaf()) && peer.held().Other == dropped && peer.switchedAt != 0 && h.network.now-peer.switchedAt < flight {
			return fmt.Errorf("%s drops %s while packets from %s are under way", h, dropped, peer)
		}
	}
	for _, e := range h.ends {
		samePlan := e.far.host.IsOn() && e.far.host.active.Digest == h.active.Digest
		if samePlan && e.cable.carries(h.active.Digest) && !e.cable.isMute() {
			e.cable.excused = false // its ends are in step again
		}
	}
	return nil
}

// mayChangeTo keeps the invariants from holding only because nothing is reachable: no
// agent shuts a working cable to a plan that is in use.
func (e *end) mayChangeTo(open mesh.Held) error {
	// An end that opens a cable may not have heard yet that the other has just shut it.
	if !e.cable.isCalm() || e.cable.network.now-e.cable.openedAt < 2*resend {
		return nil
	}
	for _, used := range []mesh.Digest{e.host.active.Digest, e.far.host.active.Digest} {
		if e.cable.carries(used) && !open.Has(used) {
			return fmt.Errorf("%s shuts the cable %s to %s, which is in use", e.host, e.cable, used)
		}
	}
	return nil
}
