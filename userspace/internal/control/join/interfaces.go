package join

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/datagram"
	"github.com/spinney-net/spinney/userspace/internal/control/channel"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
)

// interfaces are the host's, by index.
type interfaces struct {
	all    map[int]node.Interface
	chosen map[int]channel.Interface // for finding neighbours
	// tunnels have carried a UDP link. They keep their programs, since to take one off or put
	// it back resets some NICs.
	tunnels map[string]bool
}

// chooses reports whether the operator has named an interface. A pattern passes over those
// that cannot be links, the ports of a bond or a bridge, and LANs.
func (m *Member) chooses(i node.Interface) bool {
	isLAN := slices.Contains(m.config.Routing.LANs, i.Name)
	return slices.Contains(m.Interfaces, i.Name) || i.Ethernet && !i.Port && !isLAN && m.matches(i.Name)
}

func (s Settings) matches(name string) bool {
	return !edge.IsOwn(name) && slices.ContainsFunc(s.Interfaces, func(pattern string) bool {
		matches, _ := path.Match(pattern, name) // Check has refused a bad one
		return matches
	})
}

// findInterfaces sets up each chosen interface that is new. One that is set down later stays down.
func (m *Member) findInterfaces() error {
	all, err := m.kernel.Interfaces()
	if err != nil {
		return fmt.Errorf("listing the interfaces: %w", err)
	}
	chosen := map[int]channel.Interface{}
	for index, i := range all {
		if !m.chooses(i) {
			continue
		}
		chosen[index] = channel.Interface{Name: i.Name, MAC: i.MAC}
		if _, known := m.interfaces.chosen[index]; known || i.Carrier {
			continue
		}
		if err := m.kernel.SetUp(index); err != nil {
			m.log.Warn("cannot set an interface up", "interface", i.Name, "error", err)
		}
	}
	m.interfaces.all = all
	m.interfaces.chosen = chosen
	return m.followUplinks()
}

func (m *Member) followUplinks() (err error) {
	for _, name := range m.Uplinks {
		index, _ := m.interfaces.named(name)
		if failure := m.endpoint.Follow(name, index); failure != nil && !errors.Is(failure, unix.ENODEV) {
			err = fmt.Errorf("the uplink %s: %w", name, failure)
		}
	}
	return err
}

// named returns index 0 if there is none.
func (i interfaces) named(name string) (int, node.Interface) {
	for index, found := range i.all {
		if found.Name == name {
			return index, found
		}
	}
	return 0, node.Interface{}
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
	for index, i := range m.interfaces.all {
		if i.Carrier && !before.all[index].Carrier {
			m.endpoint.Hurry(channel.Target{Path: datagram.Broadcast(index)})
		}
	}
}

func (i interfaces) mayCarry(index int) error {
	switch found, known := i.all[index]; {
	case !known:
		return errors.New("its interface is not known yet")
	case edge.IsOwn(found.Name):
		return errors.New("the way between the two hosts leads through Spinney itself")
	case found.Name == "lo":
		return errors.New("both ends are in one network namespace")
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
