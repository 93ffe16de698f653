package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"
)

// How soon a change must be made beside a sick member.
const (
	changeWithin        = 45 * time.Second
	changeWithinRefusal = 10 * time.Second
)

// ordeal makes one member of a settled network sick, while another comes or goes. The change
// must be made in time, everybody must name the sick one, and that must return once it is cured.
func (n *Network) ordeal(r *rand.Rand) error {
	sick, other := n.chooseVictims(r)
	if sick == nil {
		return nil
	}
	n.Ordeals++
	comes := r.IntN(2) == 0
	if comes {
		other.PowerOff()
	}
	if err := n.Run(time.Minute); err != nil { // for old strikes to be forgiven
		return err
	}
	sick.sicken(r)
	if err := n.Run(n.upTo(3 * time.Second)); err != nil {
		return err
	}
	if comes {
		other.Start()
	} else {
		other.PowerOff()
	}
	limit := changeWithin
	if sick.refuses {
		limit = changeWithinRefusal
	}
	if err := n.runUntil(limit, func() error { return n.hasPlanned(sick, other) }); err != nil {
		return fmt.Errorf("%v after a change beside %s: %w", limit, sick, err)
	}
	if err := n.runUntil(changeWithin, func() error { return n.allName(sick) }); err != nil {
		return err
	}
	sick.Cure()
	return n.Settle(time.Minute)
}

// chooseVictims finds two hosts that the rest can do without. One is often the coordinator.
func (n *Network) chooseVictims(r *rand.Rand) (sick, other *Host) {
	isSmall := func(c *Cable) bool { return c.mtu != 0 } // it may fail when a host that asks for less has gone
	var on []*Host
	names := map[string]bool{}
	for _, h := range n.Hosts {
		if h.IsOn() {
			on = append(on, h)
			names[h.Name] = true
		}
	}
	voters := slices.DeleteFunc(slices.Clone(on), (*Host).isLeaf)
	if len(voters) < 4 || len(names) < len(on) || !staysWhole(on) || slices.ContainsFunc(n.Cables, isSmall) {
		return nil, nil
	}
	for try := range 20 {
		sick = pick(r, on...)
		other = pick(r, on...)
		if at := slices.IndexFunc(on, (*Host).isCoordinator); try == 0 && at >= 0 {
			sick = on[at]
		}
		if sick != other && !sick.isLeaf() && staysWhole(on, sick) && staysWhole(on, other) && staysWhole(on, sick, other) {
			return sick, other
		}
	}
	return nil, nil
}

func staysWhole(hosts []*Host, without ...*Host) bool {
	seen := map[*Host]bool{}
	for _, h := range without {
		seen[h] = true
	}
	first := slices.IndexFunc(hosts, func(h *Host) bool { return !seen[h] && !h.isLeaf() })
	return first >= 0 && len(hosts[first].island(seen)) == len(hosts)-len(without)
}

func (n *Network) hasPlanned(sick, other *Host) error {
	for _, h := range n.Hosts {
		if h.IsOn() && h != sick && (h.active.Member(other.lastID) != nil != other.IsOn() || len(h.active.Members) == 1) {
			return fmt.Errorf("the plan of %s has not changed for %s", h, other)
		}
	}
	return nil
}

func (n *Network) allName(sick *Host) error {
	names := func(trouble string) bool { return strings.Contains(trouble, "agent of "+strconv.Quote(sick.Name)) }
	for _, h := range n.Hosts {
		if h.IsOn() && h != sick && !slices.ContainsFunc(h.Status().Troubles, names) {
			return fmt.Errorf("%s does not name %s, and says %q", h, sick, h.Status().Troubles)
		}
	}
	return nil
}
