package node

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/spinney-net/spinney/internal/underlay"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/attach"
)

// findInterfaces looks up the interface of every link and LAN, and lets go of the others.
func (n *Node) findInterfaces() error {
	carriesUDP := map[string]bool{}
	maps.Copy(carriesUDP, n.wanted)
	for _, l := range n.links {
		if name := l.Given.Interface; name != "" {
			carriesUDP[name] = carriesUDP[name] || l.IsUDP()
		}
	}
	routed, err := n.followRoutes()
	if err != nil {
		return err
	}
	for _, name := range routed {
		_, named := carriesUDP[name]
		carriesUDP[name] = carriesUDP[name] || !named || n.Replans
	}
	roles := map[string]attach.Role{}
	for _, name := range n.Routing.LANs {
		roles[name] = attach.LAN
	}
	for name := range carriesUDP {
		roles[name] = attach.Link
	}
	for name, role := range roles {
		if err := n.find(name, role, carriesUDP[name]); err != nil {
			return err
		}
	}
	adapted := n.adapt(roles)
	for name, i := range n.interfaces {
		if _, used := roles[name]; !used {
			i.Detach()
			delete(n.interfaces, name)
		}
	}
	n.reportOnce(n.adapters.Sweep(adapted))
	return nil
}

func (n *Node) find(name string, role attach.Role, udp bool) error {
	if n.interfaces[name] == nil {
		n.interfaces[name] = &attach.Interface{Name: name}
	}
	i := n.interfaces[name]
	i.UDP = udp
	i.Role = role
	i.Adapter = nil
	i.IsLAN = slices.Contains(n.Routing.LANs, name)
	return n.attacher.Find(i)
}

// adapt gives an adapter to each interface that needs one, and adds those to the roles. It returns the former.
func (n *Node) adapt(roles map[string]attach.Role) (uplinks map[int]bool) {
	uplinks = map[int]bool{}
	for _, name := range slices.Collect(maps.Keys(roles)) {
		i := n.interfaces[name]
		if !i.UDP || i.Link == nil || i.Link.Attrs().EncapType == "ether" {
			continue
		}
		uplinks[i.Index()] = true
		end, err := n.adapters.Prepare(n.kernel, i.Link, n.Replans)
		roles[end] = attach.Link
		i.Role = attach.Adapted
		i.Refusal = nil
		if err := errors.Join(err, n.find(end, attach.Link, true)); err != nil {
			i.Refusal = fmt.Errorf("making an adapter for %s, which has no Ethernet header: %w", name, err)
		}
		i.Adapter = n.interfaces[end]
	}
	return uplinks
}

// followRoutes gives each UDP link the interface that it should leave by, and returns them. It keeps the
// last while there is none, since to detach resets some NICs.
func (n *Node) followRoutes() (names []string, err error) {
	n.underlay = nil
	for _, l := range n.links {
		if !l.IsUDP() {
			continue
		}
		if err := n.surveyUnderlay(); err != nil {
			return nil, err
		}
		name := cmp.Or(l.InterfaceFor(n.underlay), l.Interface)
		n.mu.Lock()
		l.Interface = name
		n.mu.Unlock()
		if name != "" {
			names = append(names, name)
		}
	}
	n.setHasUDP(n.underlay != nil)
	return names, nil
}

// surveyUnderlay opens its socket when it is first needed, since a large lab has no descriptors to spare.
func (n *Node) surveyUnderlay() (err error) {
	if n.hostRoutes.Handle == nil {
		n.hostRoutes, err = underlay.Open()
	}
	if n.underlay == nil && err == nil {
		n.underlay = underlay.NewSurvey(n.hostRoutes)
	}
	return err
}

// tunnels lists the indexes that a UDP link's datagram can have as it meets the programs.
func (n *Node) tunnels() (indexes []int) {
	for _, i := range n.interfaces {
		if i.UDP && i.Role == attach.Link && i.Link != nil {
			indexes = append(append(indexes, i.Index()), i.Ports...)
		}
	}
	return indexes
}
