package join

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/userspace/internal/control/announce"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
)

// MaxGiven is the most prefixes that a node is given one by one. More can be imported.
const MaxGiven = 4096

// sources are where a member's own prefixes come from, besides a table that it imports.
type sources struct {
	given      []netip.Prefix
	backups    map[cidr.Key]bool // some of those
	unrouted   []netip.Prefix
	examinedAt time.Duration
	warn       rate.Sometimes
}

func (m *Member) startSources() error {
	s := &m.sources
	s.warn.Interval = time.Minute
	s.given = slices.Concat(m.Prefixes, m.Backups, m.lasting.Added, m.lasting.Backups)
	s.backups = keysOf(slices.Concat(m.Backups, m.lasting.Backups))
	for _, prefix := range m.Prefixes {
		delete(s.backups, cidr.Of(prefix)) // the settings have the last word
	}
	s.given = slices.DeleteFunc(s.given, func(prefix netip.Prefix) bool { return m.checkPrefix(prefix) != nil })
	slices.SortFunc(s.given, netip.Prefix.Compare)
	s.given = slices.Compact(s.given)
	if m.lasting.LANs == nil {
		m.lasting.LANs = routes.LANs{}
	}
	m.announceGiven()
	if m.Import == 0 {
		return nil
	}
	return m.kernel.Import(m.Import, &m.spreader.brake, m.announceImported)
}

// announceImported is not called by the loop.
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

func (m *Member) announcing(ipv6 bool) *atomic.Bool {
	if ipv6 {
		return &m.announces[1]
	}
	return &m.announces[0]
}

// checkForwarding warns once for each family.
func (m *Member) checkForwarding(ipv6 bool) {
	if m.announcing(ipv6).Swap(true) {
		return
	}
	if cure := m.kernel.ForwardingCure(ipv6); cure != "" {
		m.log.Warn(edge.NotForwarding, "cure", cure)
	}
}

// announceGiven withdraws the prefixes whose LANs are down, and ranks the rest.
func (m *Member) announceGiven() {
	s := &m.sources
	s.examinedAt = m.now()
	var found routes.Findings
	if len(s.given) > 0 {
		before := maps.Clone(m.lasting.LANs)
		found = m.kernel.Examine(m.lasting.LANs, s.given)
		m.pending.save = m.pending.save || !maps.Equal(before, m.lasting.LANs)
	}
	s.unrouted = found.Unrouted
	var moved []netip.Prefix
	fitness := m.examineFitness(found.Unrouted)
	m.spreader.do(func() {
		m.spreader.own.setFitness(fitness)
		moved = m.spreader.own.setGiven(s.given, s.backups, found.Down)
	})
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

func (m *Member) followLANs() {
	if len(m.sources.given) > 0 || m.Import != 0 {
		m.announceGiven()
	}
}

// watchSources looks for what no event tells of, and says when prefixes are refused.
func (m *Member) watchSources() {
	if m.now() < m.sources.examinedAt+100*m.config.ProbeInterval-housekeeping {
		return
	}
	m.followLANs()
	if refusals := m.spreader.refusals(); len(refusals) > 0 {
		m.sources.warn.Do(func() { m.log.Warn(refusals[0]) })
	}
}

// unserved says which prefixes are withdrawn, and why the node would drop packets for the rest. The
// nodes of a lab, which store nothing, have nothing behind them unless a test puts it there.
func (m *Member) unserved() (troubles []string) {
	m.spreader.mu.Lock()
	troubles = m.spreader.own.withdrawn()
	m.spreader.mu.Unlock()
	if m.StateDir == "" {
		return troubles
	}
	if unrouted := m.sources.unrouted; len(unrouted) > 0 {
		troubles = append(troubles, sayOf(unrouted,
			"is announced, but this host has no route to it", "are announced, but this host has no route to them"))
	}
	for _, ipv6 := range []bool{false, true} {
		if cure := m.kernel.ForwardingCure(ipv6); cure != "" && m.announcing(ipv6).Load() {
			troubles = append(troubles, edge.NotForwarding+": "+cure)
		}
	}
	return troubles
}

// AddPrefixes announces prefixes until they are removed, also after a restart.
func (m *Member) AddPrefixes(prefixes []netip.Prefix) error { return m.add(prefixes, false) }

// AddBackups does so for prefixes that are to be used only while they have no other live gateway.
func (m *Member) AddBackups(prefixes []netip.Prefix) error { return m.add(prefixes, true) }

// add also turns a prefix that the node has into a backup, or back.
func (m *Member) add(prefixes []netip.Prefix, backup bool) error {
	return m.changeGiven(func(s *sources) error {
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
		for _, prefix := range prefixes {
			if key := cidr.Of(prefix); s.backups[key] != backup || slices.Contains(added, prefix) {
				s.backups[key] = backup
				m.lasting.keep(prefix, backup)
			}
		}
		s.given = append(s.given, added...)
		return nil
	})
}

// keep stores backups apart, so that a release that knows none does not take them for ordinary.
func (l *lasting) keep(prefix netip.Prefix, backup bool) {
	l.drop(func(p netip.Prefix) bool { return p == prefix })
	if backup {
		l.Backups = append(l.Backups, prefix)
	} else {
		l.Added = append(l.Added, prefix)
	}
}

func (l *lasting) drop(isRemoved func(netip.Prefix) bool) {
	l.Added = slices.DeleteFunc(l.Added, isRemoved)
	l.Backups = slices.DeleteFunc(l.Backups, isRemoved)
}

var errTooManyGiven = fmt.Errorf("a node is given at most %d prefixes; put more into a kernel table, and use --import",
	MaxGiven)

// RemovePrefixes withdraws prefixes that were given or added.
func (m *Member) RemovePrefixes(prefixes []netip.Prefix) error {
	return m.changeGiven(func(s *sources) error {
		for _, prefix := range prefixes {
			if err := m.checkGiven(prefix); err != nil {
				return err
			}
		}
		isRemoved := func(prefix netip.Prefix) bool { return slices.Contains(prefixes, prefix) }
		s.given = slices.DeleteFunc(s.given, isRemoved)
		m.lasting.drop(isRemoved)
		maps.DeleteFunc(s.backups, func(key cidr.Key, _ bool) bool { return isRemoved(key.Prefix()) })
		maps.DeleteFunc(m.lasting.LANs, func(prefix netip.Prefix, _ string) bool { return isRemoved(prefix) })
		return nil
	})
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

func (m *Member) changeGiven(change func(*sources) error) (failure error) {
	err := m.do(func() {
		if failure = change(&m.sources); failure != nil {
			return
		}
		m.announceGiven()
		m.save()
		if m.unsaved != nil {
			failure = fmt.Errorf("the change is in force, but will not outlast the agent: %w", m.unsaved)
		}
	})
	return cmp.Or(err, failure)
}
