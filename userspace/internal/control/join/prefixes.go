package join

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/userspace/internal/control/announce"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
)

// MaxGiven is the most prefixes that a node is given one by one. More can be imported.
const MaxGiven = 4096

// sources are where a member's own prefixes come from.
type sources struct {
	importer  *routes.Follower // or nil
	hostIndex atomic.Int64
	relook    chan struct{} // an interface has changed
	unrouted  atomic.Pointer[[]netip.Prefix]

	mu     sync.Mutex // taken before the member's and the spreader's
	given  []netip.Prefix
	lans   routes.LANs
	warned [2]atomic.Bool // whether forwarding has been checked, for IPv4 and IPv6
}

// startSources has all of the node's own prefixes ready before anybody hears from it, so that a
// restart withdraws none.
func (m *Member) startSources() error {
	s := &m.sources
	s.given = slices.Concat(m.Prefixes, m.lasting.Added)
	s.given = slices.DeleteFunc(s.given, func(prefix netip.Prefix) bool { return m.checkPrefix(prefix) != nil })
	slices.SortFunc(s.given, netip.Prefix.Compare)
	s.given = slices.Compact(s.given)
	s.lans = routes.LANs{}
	maps.Copy(s.lans, m.lasting.LANs)
	for _, attrs := range m.interfaces.all {
		if attrs.Name == edge.HostInterface {
			s.hostIndex.Store(int64(attrs.Index))
		}
	}
	m.announceGiven()
	if m.Import == 0 {
		return nil
	}
	return namespace.Do(m.config.Namespace, func() (err error) {
		hostIndex := func() int { return int(s.hostIndex.Load()) }
		s.importer, err = routes.Import(m.Import, &m.spreader.brake, hostIndex, m.announceImported)
		return err
	})
}

func (m *Member) announceImported(changes map[cidr.Key]bool) {
	pacer := pace.Pacer{Brake: &m.spreader.brake}
	for _, part := range announce.Split(changes, pacer.Step) {
		for key, wanted := range part {
			if m.checkPrefix(key.Prefix()) != nil {
				delete(part, key)
			} else if wanted {
				m.checkForwarding(key.Is6())
			}
		}
		m.spreader.do(func() { m.spreader.own.setImported(part) })
		pacer.Step()
	}
}

func (m *Member) checkForwarding(ipv6 bool) {
	warned := &m.sources.warned[0]
	if ipv6 {
		warned = &m.sources.warned[1]
	}
	if !warned.Swap(true) {
		_ = namespace.Do(m.config.Namespace, func() error { // it only warns
			edge.CheckForwarding(m.log, ipv6)
			return nil
		})
	}
}

// announceGiven looks at the LANs' interfaces. If it cannot, they count as up.
func (m *Member) announceGiven() {
	s := &m.sources
	var found routes.Findings
	if len(s.given) > 0 {
		_ = namespace.Do(m.config.Namespace, func() (err error) {
			found, err = s.lans.Examine(s.given, int(s.hostIndex.Load()))
			return err
		})
	}
	var moved []netip.Prefix
	m.spreader.do(func() { moved = m.spreader.own.setGiven(s.given, found.Down) })
	s.unrouted.Store(&found.Unrouted)
	for _, prefix := range moved {
		if cause := found.Down[prefix]; cause != "" {
			m.log.Warn("a prefix is withdrawn", "prefix", prefix, "while", cause)
		} else {
			m.log.Info("a prefix is announced again", "prefix", prefix)
		}
	}
	for _, prefix := range s.given {
		m.checkForwarding(prefix.Addr().Is6())
	}
}

// followSources watches the LANs, and says when prefixes are refused.
func (m *Member) followSources(ctx context.Context) {
	s := &m.sources
	ticker := time.NewTicker(max(time.Second, 100*m.config.ProbeInterval))
	defer ticker.Stop()
	warn := rate.Sometimes{Interval: time.Minute}
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.relook:
		case <-ticker.C:
			if refusals := m.refusals(); len(refusals) > 0 {
				warn.Do(func() { m.log.Warn(refusals[0]) })
			}
		}
		s.hostIndex.Store(int64(m.Node.HostIndex()))
		s.mu.Lock()
		if len(s.given) > 0 {
			m.announceGiven()
			m.rememberLANs()
		}
		s.mu.Unlock()
	}
}

func (m *Member) rememberLANs() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.closed && !maps.Equal(m.lasting.LANs, m.sources.lans) {
		m.lasting.LANs = maps.Clone(m.sources.lans)
		m.save()
	}
}

// unserved says why the node would drop packets for what it announces. The nodes of a lab, which
// store nothing, have nothing behind them unless a test puts it there.
func (m *Member) unserved() (troubles []string) {
	if m.StateDir == "" {
		return nil
	}
	for _, prefix := range *m.sources.unrouted.Load() {
		troubles = append(troubles, fmt.Sprintf("%s is announced, but this host has no route to it", prefix))
	}
	_ = namespace.Do(m.config.Namespace, func() error { // it only warns
		for family, ipv6 := range []bool{false, true} {
			if cure := edge.ForwardingCure(ipv6); cure != "" && m.sources.warned[family].Load() {
				troubles = append(troubles, "the machines behind this node are cut off until its kernel forwards: "+cure)
			}
		}
		return nil
	})
	return troubles
}

// refusals says which limits have been met.
func (m *Member) refusals() (troubles []string) {
	s := m.spreader
	s.mu.Lock()
	defer s.mu.Unlock()
	if refused := len(s.own.refused); refused > 0 {
		troubles = append(troubles,
			fmt.Sprintf("%d prefixes are refused, since a node announces at most %d", refused, s.protocol.MaxOwn))
	}
	if refused := s.protocol.Refused(); len(refused) > 0 {
		troubles = append(troubles, fmt.Sprintf("the prefixes of %d nodes are refused, since the network has more than %d", len(refused), s.protocol.MaxHeld))
	}
	if c := s.directory.Counts(); c.Trouble != nil {
		troubles = append(troubles, fmt.Sprintf("%d prefixes are refused: %v", c.Refused, c.Trouble))
	}
	return troubles
}

// AddPrefixes announces prefixes until they are removed, also after a restart.
func (m *Member) AddPrefixes(prefixes []netip.Prefix) error {
	s := &m.sources
	s.mu.Lock()
	defer s.mu.Unlock()
	var added []netip.Prefix
	for _, prefix := range prefixes {
		if err := m.checkPrefix(prefix); err != nil {
			return err
		}
		if !slices.Contains(s.given, prefix) && !slices.Contains(added, prefix) {
			added = append(added, prefix)
		}
	}
	if len(s.given)+len(added) > MaxGiven {
		return errTooManyGiven
	}
	s.given = append(s.given, added...)
	m.announceGiven()
	return m.storeAdded(func(before []netip.Prefix) []netip.Prefix { return append(before, added...) })
}

var errTooManyGiven = fmt.Errorf("a node is given at most %d prefixes; put more into a kernel table, and use --import",
	MaxGiven)

// RemovePrefixes withdraws prefixes that were given or added.
func (m *Member) RemovePrefixes(prefixes []netip.Prefix) error {
	s := &m.sources
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, prefix := range prefixes {
		if err := m.checkGiven(prefix); err != nil {
			return err
		}
	}
	isRemoved := func(prefix netip.Prefix) bool { return slices.Contains(prefixes, prefix) }
	s.given = slices.DeleteFunc(s.given, isRemoved)
	maps.DeleteFunc(s.lans, func(prefix netip.Prefix, _ string) bool { return isRemoved(prefix) })
	m.announceGiven()
	return m.storeAdded(func(before []netip.Prefix) []netip.Prefix { return slices.DeleteFunc(before, isRemoved) })
}

func (m *Member) checkGiven(prefix netip.Prefix) error {
	if err := cidr.Check(prefix); err != nil || slices.Contains(m.sources.given, prefix) {
		return err
	}
	imported := false
	m.spreader.do(func() { imported = m.spreader.protocol.Has(cidr.Of(prefix)) })
	if imported {
		return fmt.Errorf("%s is imported; remove its route from table %d", prefix, m.Import)
	}
	return fmt.Errorf("this node does not announce %s", prefix)
}

func (m *Member) storeAdded(change func([]netip.Prefix) []netip.Prefix) (err error) {
	m.step(func() {
		m.lasting.Added = change(slices.Clone(m.lasting.Added))
		m.save()
		err = m.store.failure
	})
	if err != nil {
		return fmt.Errorf("the change is in force, but will not outlast the agent: %w", err)
	}
	return nil
}
