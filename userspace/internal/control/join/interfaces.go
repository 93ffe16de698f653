package join

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/userspace/internal/control/channel"
	"github.com/spinney-net/spinney/userspace/internal/control/discovery"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
)

// interfaces are the host's, by index.
type interfaces struct {
	all    map[int]*netlink.LinkAttrs
	chosen map[int]channel.Interface // for finding neighbours
	// tunnels have carried a UDP link. They keep their programs, since to take one off or put
	// it back resets some NICs.
	tunnels map[string]bool
}

// chooses reports whether the operator has named an interface. A pattern passes over those
// that cannot be links, the ports of a bond or a bridge, and LANs.
func (m *Member) chooses(attrs *netlink.LinkAttrs) bool {
	if slices.Contains(m.Interfaces, attrs.Name) {
		return true
	}
	isLAN := slices.Contains(m.config.Routing.LANs, attrs.Name)
	return attrs.EncapType == "ether" && attrs.MasterIndex == 0 && !isLAN && m.matches(attrs.Name)
}

func (s Settings) matches(name string) bool {
	return !edge.IsOwn(name) && slices.ContainsFunc(s.Interfaces, func(pattern string) bool {
		matches, _ := path.Match(pattern, name) // Check has refused a bad one
		return matches
	})
}

// findInterfaces sets up each chosen interface that is new. One that is set down later stays down.
func (m *Member) findInterfaces() error {
	found := interfaces{
		all:     map[int]*netlink.LinkAttrs{},
		chosen:  map[int]channel.Interface{},
		tunnels: map[string]bool{},
	}
	maps.Copy(found.tunnels, m.interfaces.tunnels)
	return namespace.Do(m.config.Namespace, func() error {
		list, err := netlink.LinkList()
		if errors.Is(err, netlink.ErrDumpInterrupted) {
			m.nudge(&m.interfacesChanged)
			maps.Copy(found.all, m.interfaces.all) // the list may lack some
			maps.Copy(found.chosen, m.interfaces.chosen)
		} else if err != nil {
			return fmt.Errorf("listing the interfaces: %w", err)
		}
		for _, link := range list {
			attrs := link.Attrs()
			found.all[attrs.Index] = attrs
			if !m.chooses(attrs) {
				continue
			}
			found.chosen[attrs.Index] = channel.Interface{Name: attrs.Name, MAC: attrs.HardwareAddr}
			if _, known := m.interfaces.chosen[attrs.Index]; known || nic.IsSetUp(attrs) {
				continue
			}
			if err := netlink.LinkSetUp(link); err != nil {
				m.log.Warn("cannot set an interface up", "interface", attrs.Name, "error", err)
			}
		}
		m.interfaces = found
		return nil
	})
}

func (m *Member) followInterfaces() {
	before := m.interfaces
	if err := m.findInterfaces(); err != nil {
		m.log.Error("cannot follow the interfaces", "error", err)
		return
	}
	same := func(a, b channel.Interface) bool { return a.Name == b.Name && bytes.Equal(a.MAC, b.MAC) }
	if !maps.EqualFunc(before.chosen, m.interfaces.chosen, same) {
		m.rewire()
	}
	for ifindex, attrs := range m.interfaces.all {
		was := before.all[ifindex]
		if nic.HasCarrier(attrs) && (was == nil || !nic.HasCarrier(was)) {
			m.endpoint.Hurry(discovery.Broadcast(ifindex))
		}
	}
}

func (i interfaces) mayCarry(ifindex int) error {
	switch attrs := i.all[ifindex]; {
	case attrs == nil:
		return errors.New("its interface is not known yet")
	case edge.IsOwn(attrs.Name):
		return errors.New("the way between the two hosts leads through Spinney itself")
	case attrs.EncapType != "ether":
		return fmt.Errorf("it would cross %s, which is not an Ethernet interface", attrs.Name)
	}
	return nil
}

// missing lists the interfaces that were named, and are not there.
func (m *Member) missing() (troubles []string) {
	for _, name := range m.Interfaces {
		found := false
		for _, i := range m.interfaces.chosen {
			matches, _ := path.Match(name, i.Name)
			found = found || matches
		}
		if !found {
			troubles = append(troubles, fmt.Sprintf("no interface is named %s yet", name))
		}
	}
	return troubles
}
