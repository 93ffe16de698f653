package sim

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
)

// Settled checks the kernels against the cables, and then asks the agents, which must all
// run. It returns the first thing that is not yet as it should be.
func (n *Network) Settled() error {
	var islands [][]*Host
	homes := map[*Host][]*mesh.Plan{} // the plans that a host is in
	for _, h := range n.Hosts {
		if !h.IsOn() || h.isLeaf() || homes[h] != nil {
			continue
		}
		island := h.island(map[*Host]bool{})
		islands = append(islands, island)
		for _, member := range island {
			homes[member] = append(homes[member], h.active)
		}
	}
	for _, island := range islands {
		// A leaf that lies between two is in one alone. checkLeaf sees that it is the larger.
		isElsewhere := func(h *Host) bool {
			return h.isLeaf() && !h.lies && len(homes[h]) > 1 && h.active.Digest != island[0].active.Digest
		}
		if err := checkIsland(slices.DeleteFunc(slices.Clone(island), isElsewhere)); err != nil {
			return err
		}
	}
	for _, h := range n.Hosts {
		if err := h.checkLeaf(homes[h]); err != nil {
			return err
		}
	}
	return nil
}

func (c *Cable) isUsable() bool { return c.works() && c.isAllowed() && c.isWideEnough() }

// island lists the hosts that a plan with this one must have.
func (h *Host) island(seen map[*Host]bool) []*Host {
	hosts := []*Host{h}
	seen[h] = true
	for i := 0; i < len(hosts); i++ {
		for _, e := range hosts[i].ends {
			if e.cable.isUsable() && !seen[e.far.host] && !hosts[i].isLeaf() {
				seen[e.far.host] = true
				hosts = append(hosts, e.far.host)
			}
		}
	}
	if slices.ContainsFunc(hosts, isReleased) {
		return slices.DeleteFunc(hosts, (*Host).isLeaf)
	}
	return hosts
}

func isReleased(h *Host) bool { return h.Released }

func checkIsland(hosts []*Host) error {
	plan := hosts[0].active
	core := slices.DeleteFunc(slices.Clone(hosts), (*Host).isLeaf)
	for _, h := range core {
		if h.held() != (mesh.Held{Active: plan.Digest}) || len(plan.Members) != len(hosts) {
			return fmt.Errorf("%s holds %v, %s has %s of %d members, and there are %d hosts",
				h, h.held(), hosts[0], plan.Digest, len(plan.Members), len(hosts))
		}
	}
	if err := checkMembers(plan, hosts); err != nil {
		return err
	}
	if err := checkGrants(plan, hosts); err != nil {
		return err
	}
	allHaveIt := !slices.ContainsFunc(hosts, isReleased)
	if len(hosts) > 1 && slices.Contains(plan.Features, MadeUpFeature) != allHaveIt {
		return fmt.Errorf("the plan of %s has the features %q", hosts[0], plan.Features)
	}
	if plan.MTU != wishedMTU(hosts) {
		return fmt.Errorf("the plan of %s has the MTU %d", hosts[0], plan.MTU)
	}
	for _, h := range core {
		if !h.isAwake() || !h.Status().Settled {
			return fmt.Errorf("%s does not say that it has settled", h)
		}
	}
	return nil
}

func checkMembers(plan *mesh.Plan, hosts []*Host) error {
	isPresent := func(h *Host) bool { return plan.Member(h.id).Absence == mesh.Present }
	if at := slices.IndexFunc(hosts, func(h *Host) bool { return plan.Member(h.id) == nil }); at >= 0 {
		return fmt.Errorf("%s is no member", hosts[at])
	}
	holders := map[string]int{}
	addresses := map[netip.Addr]bool{}
	for _, h := range hosts {
		if !isPresent(h) {
			continue
		}
		member := plan.Member(h.id)
		if addresses[member.IPv4] {
			return fmt.Errorf("%s shares its address", h)
		}
		addresses[member.IPv4] = true
		holders[h.Name]++
		cables := 0
		for _, e := range h.ends {
			if !e.cable.isUsable() || !slices.Contains(hosts, e.far.host) || !isPresent(e.far.host) || e.isSpare(plan) {
				continue
			}
			if !e.cable.carries(plan.Digest) || e.cable.isMute() {
				return fmt.Errorf("the cable %s carries nothing, or has no channel", e.cable)
			}
			cables++
		}
		if len(member.Links) != cables {
			return fmt.Errorf("%s has %d links in the plan, and %d that work", h, len(member.Links), cables)
		}
	}
	for _, h := range hosts {
		if holders[h.Name] != 1 {
			return fmt.Errorf("%d members are named %s", holders[h.Name], h)
		}
	}
	return nil
}
