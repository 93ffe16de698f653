// Package join makes a node a member of a joined network. It wires the protocol of package
// mesh to the channels, the kernel, the disk and the clock.
package join

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spinney-net/spinney/internal/poll"
	"github.com/spinney-net/spinney/internal/random"
	"github.com/spinney-net/spinney/userspace/internal/control/channel"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

const (
	// idleTimeout ends a channel whose far end has gone without a word. It is longer where
	// probes are slow, as on a machine that runs hundreds of nodes.
	idleTimeout       = 10 * time.Second
	idleTimeoutProbes = 300
	leastPatience     = 10 * time.Second
)

// A Member is a running node of a joined network.
type Member struct {
	Node *node.Node

	Settings
	config   node.Config
	log      *slog.Logger
	self     ids.Host
	endpoint *channel.Endpoint
	spreader *spreader
	sources  sources
	callers  callers
	started  time.Time
	stop     context.CancelFunc
	running  sync.WaitGroup

	wake              chan struct{}
	linksChanged      atomic.Bool
	interfacesChanged atomic.Bool
	called            atomic.Bool // by somebody new

	mu         sync.Mutex
	closed     bool
	lasting    lasting
	mesh       *mesh.Node
	timer      *time.Timer
	store      store
	memory     mesh.Memory // as last saved
	overhead   int         // of the largest header
	links      map[ids.Link]*link
	interfaces interfaces
	peers      map[string][]netip.AddrPort // as resolved
}

// Start takes up the node's stored state, if it has any, and looks for neighbours.
func Start(settings Settings, config node.Config) (_ *Member, err error) {
	m := &Member{
		Settings: settings, config: config, log: config.Log, started: time.Now(),
		wake: make(chan struct{}, 1), timer: time.NewTimer(0),
		links: map[ids.Link]*link{}, peers: literalPeers(settings.Peers),
	}
	if m.self, err = hostID(m.Name, config.Namespace); err != nil {
		return nil, err
	}
	m.spreader = newSpreader(m.self)
	m.sources.relook = make(chan struct{}, 1)
	protocol := mesh.Config{
		Self: m.self, Instance: random.Number(), Name: m.Name, Pools: m.pools(),
		EchoAge: 300*time.Millisecond + 3*config.ProbeInterval, Log: m.log,
	}
	m.endpoint, err = channel.Open(channel.Config{
		Key:            m.Key,
		Instance:       protocol.Instance,
		Namespace:      config.Namespace,
		UDP:            m.udpAddress(),
		IdleTimeout:    max(idleTimeout, idleTimeoutProbes*config.ProbeInterval),
		MaxMessageSize: mesh.MaxMessageSize,
		Log:            m.log,
		Called: func(from netip.Addr) {
			if m.callers.hear(from) {
				m.nudge(&m.called)
			}
		},
	})
	if err != nil {
		return nil, err
	}
	if err := m.startNode(protocol); err != nil {
		m.endpoint.Close()
		if m.sources.importer != nil {
			m.sources.importer.Close()
		}
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	m.stop = stop
	m.startProtocol(protocol)
	m.running.Go(func() { m.run(ctx) })
	m.runPrefixes(ctx)
	m.resolvePeers(ctx)
	if err := m.endpoint.Start((*owner)(m)); err != nil {
		m.Close()
		m.Node.Close()
		return nil, err
	}
	return m, nil
}

func (m *Member) startNode(protocol mesh.Config) (err error) {
	if err := errors.Join(m.findInterfaces(), m.recall(protocol)); err != nil {
		return err
	}
	m.spreader.follow(m.memory)
	if err := m.startSources(); err != nil {
		return err
	}
	active, err := m.tableOf(m.memory.Active)
	if err != nil {
		return err
	}
	var other *node.Table
	if m.memory.Other != nil {
		if other, err = m.tableOf(m.memory.Other); err != nil {
			return err
		}
	}
	config := m.config
	config.Joined = m.forNode()
	if config.Geocast != nil {
		config.Geocast.Key = []byte(m.Key.Identity()) // the channel has vouched for the sender already
	}
	m.Node, err = node.Start(config, active, other)
	return err
}

func (m *Member) forNode() *node.Joined {
	joined := &node.Joined{
		Gates: map[ids.Link]node.Gate{}, MaxLinks: mesh.MaxLinks, UDP: m.udpAddress().IsValid(),
		LinksChanged: func() { m.nudge(&m.linksChanged) },
		InterfacesChanged: func() {
			m.nudge(&m.interfacesChanged)
			nudge(m.sources.relook)
		},
		Expected:  m.expected(),
		Fill:      m.spreader.fill,
		Advertise: m.advertise,
		SendProbe: func(to links.Target, probe []byte) error {
			path := channel.Path{Ifindex: to.Ifindex, MAC: to.MAC, Local: to.Local, Remote: to.Remote}
			return m.endpoint.SendProbe(path, to.TheirCookie, probe)
		},
	}
	joined.Interfaces, joined.Links = m.wiring()
	for id, l := range m.links {
		joined.Gates[l.ID] = gateOf(m.memory.Open[id].Plans, 0)
	}
	return joined
}

func (m *Member) startProtocol(protocol mesh.Config) {
	m.mu.Lock()
	defer m.mu.Unlock()
	protocol.Drained = m.lasting.Drained
	m.mesh = mesh.New(protocol, (*effects)(m), m.memory, m.now())
	sightings := m.Node.Sightings()
	for _, l := range m.links {
		l.sighting = sightings[l.ID]
		live := l.sighting.Live && l.sighting.Flaps == 0
		if !live {
			m.Node.SetGate(l.ID, node.Gate{})
		}
		m.mesh.AddLink(m.now(), l.ID, l.Peer, live)
		m.mesh.SetLive(m.now(), l.ID, l.sighting.Live)
	}
	m.followCosts()
	m.seek()
}

func (m *Member) runPrefixes(ctx context.Context) {
	m.sources.hostIndex.Store(int64(m.Node.HostIndex()))
	m.running.Go(func() { m.spreader.run(ctx) })
	m.running.Go(func() { m.followSources(ctx) })
	if m.StateDir != "" {
		m.running.Go(func() { m.storePrefixes(ctx) })
	}
	if importer := m.sources.importer; importer != nil {
		m.running.Go(func() {
			importer.Run(ctx, func(err error) { m.log.Error("cannot follow the imported table", "error", err) })
		})
	}
}

func (m *Member) now() time.Duration { return time.Since(m.started) }

func (m *Member) nudge(news *atomic.Bool) {
	news.Store(true)
	nudge(m.wake)
}

func (m *Member) run(ctx context.Context) {
	housekeeping := time.NewTicker(forgetCheck)
	defer housekeeping.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-m.wake:
			m.step(func() {})
		case <-m.timer.C:
			m.step(func() {})
		case <-housekeeping.C:
			m.step(func() {
				m.forgetOldLinks()
				m.followCosts()
				m.expect()
			})
		}
	}
}

// step is the only way in to the protocol. It hears the kernel's news first, so that no
// message is judged by a link state that is out of date.
func (m *Member) step(do func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return
	}
	if m.interfacesChanged.Swap(false) {
		m.followInterfaces()
	}
	if m.called.Swap(false) {
		m.expect()
	}
	if m.linksChanged.Swap(false) && m.followLinks() {
		m.mesh.Poll(m.now())
	}
	do()
	m.timer.Reset(m.mesh.Poll(m.now()) - m.now())
}

// patience is how long to wait for the network to change its plan.
func (m *Member) patience() time.Duration {
	return leastPatience + idleTimeoutProbes*m.config.ProbeInterval
}

// Leave returns once the network has planned without the node.
func (m *Member) Leave(ctx context.Context) error {
	m.step(m.mesh.Leave)
	return poll.Until(ctx, m.patience(), func() error {
		m.mu.Lock()
		defer m.mu.Unlock()
		if !m.mesh.HasLeft() {
			return errors.New("the network has not planned without this node")
		}
		return nil
	})
}

// Close stops the protocol, and leaves the Node as it is.
func (m *Member) Close() {
	m.mu.Lock()
	m.closed = true
	m.mu.Unlock()
	m.stop()
	m.running.Wait()
	m.endpoint.Close()
}
