// Package join makes a node a member of a joined network. It wires the protocols of packages mesh
// and announce to the channels, the kernel, the disk and the clock.
//
// One goroutine, the loop, owns a member's state, and others ask it to act. So no lock is held
// while it waits for the disk or the kernel.
package join

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/internal/poll"
	"github.com/spinney-net/spinney/internal/random"
	"github.com/spinney-net/spinney/userspace/internal/control/channel"
	"github.com/spinney-net/spinney/userspace/internal/control/direct"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/directory"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
	"github.com/spinney-net/spinney/userspace/internal/ids"
	"github.com/spinney-net/spinney/userspace/plan"
)

// A kernel is a node.Node.
type kernel interface {
	Apply(node.Desired) error
	Events() <-chan node.Event
	Status() (node.Status, error)
	NewDirectory(self ids.Host) *directory.Directory
	RoutesAreBusy() bool
	HearAdvertisement(frame []byte)
	WithKeys(ids.Link, func(links.Keys)) bool
	Interfaces() (map[int]node.Interface, error)
	SetUp(index int) error
	Examine(routes.LANs, []netip.Prefix) routes.Findings
	Import(table uint32, brake *pace.Brake, changed func(map[cidr.Key]bool)) error
	ForwardingCure(ipv6 bool) string
	Local() routes.Local
}

// An endpoint is channel.Endpoints.
type endpoint interface {
	Start(channel.Owner) error
	Seek(map[int]channel.Interface, []channel.Target)
	Follow(uplink string, ifindex int) error
	Hurry(channel.Target)
	Punch(channel.Target)
	Renew(*channel.Channel)
	Obstacle(channel.Target) error
	HasSecret(name string) bool
	Outsiders() []channel.Outsider
	Refused() map[channel.Refusal]uint64
	Close()
}

// A Member is a running node of a joined network.
type Member struct {
	Settings
	config    node.Config
	protocol  mesh.Config
	notary    *notary.Notary
	log       *slog.Logger
	kernel    kernel
	endpoint  endpoint
	spreader  *spreader
	questions questions
	started   time.Time
	ctx       context.Context // ends when it is closed
	stop      context.CancelFunc
	running   sync.WaitGroup

	requests  chan func()     // has no room: whoever asks the loop waits for it
	calls     chan netip.Addr // from callers; at its bound they are lost, and call again
	announces [2]atomic.Bool  // whether the node has had a prefix of IPv4, and of IPv6

	waitsFor   atomic.Pointer[string] // what the loop does
	lastStatus atomic.Pointer[Status]

	// The rest is the loop's.
	mesh       *mesh.Node
	memory     mesh.Memory // as the protocol last saved it
	store      store
	unsaved    error // why the latest save failed
	unstored   error // and that of the revocations
	warned     []string
	rejected   map[ids.Link]rejection
	cookieSeed string
	lasting    lasting
	seen       seen
	costs      Costs
	links      map[ids.Link]*link
	interfaces interfaces
	peers      map[string][]netip.AddrPort // as resolved
	unresolved map[string]error
	ports      map[string][]uint16 // by uplink; it calls from the first
	direct     directLinks
	callers    map[netip.Addr]time.Duration
	sources    sources
	tables     [2]*node.Table // the active one, and the other
	overhead   int            // of the largest header
	doubted    []ids.Host
	pending    pending
}

func newMember(settings Settings, config node.Config, own *notary.Notary) *Member {
	m := &Member{
		Settings:   settings,
		config:     config,
		log:        config.Log,
		spreader:   newSpreader(own),
		notary:     own,
		rejected:   map[ids.Link]rejection{},
		started:    time.Now(),
		requests:   make(chan func()),
		calls:      make(chan netip.Addr, mesh.MaxLinks),
		store:      newStore(settings, config.Log),
		costs:      settings.Costs,
		links:      map[ids.Link]*link{},
		peers:      literalPeers(settings.Peers),
		interfaces: interfaces{tunnels: map[string]bool{}},
		unresolved: map[string]error{},
		ports:      map[string][]uint16{},
		callers:    map[netip.Addr]time.Duration{},
	}
	m.protocol = mesh.Config{
		Self:     own.Host(),
		Notary:   own,
		MTU:      settings.MTU,
		Instance: random.Number(),
		Name:     settings.Name,
		Pools:    settings.pools(),
		Features: plan.Features(),
		EchoAge:  300*time.Millisecond + 3*config.ProbeInterval,
		AskEvery: idleTimeout(config.ProbeInterval) / 5,
		Log:      config.Log,
	}
	if settings.usesUDP() {
		m.protocol.EchoAge += links.SlowInterval
	}
	m.questions.relay.Leaf = own.Certificate().Leaf
	m.questions.channels = map[ids.Link]*channel.Channel{}
	m.questions.arrived = make(chan struct{}, 1)
	m.direct.Caller = direct.New(direct.Member{Host: own.Host(), Name: settings.Name, Offer: direct.Offer{Patterns: settings.Direct}})
	m.ctx, m.stop = context.WithCancel(context.Background())
	return m
}

func (m *Member) start(k kernel, e endpoint) error {
	m.kernel = k
	m.endpoint = e
	if err := errors.Join(m.findInterfaces(), m.recallRevocations(), m.recall(), m.recallSeen()); err != nil {
		return err
	}
	m.followMembers(m.memory.Active)
	// All prefixes are ready before any packet or neighbour comes, so that a restart withdraws none.
	m.spreader.follow(m.memory)
	if err := m.startSources(); err != nil {
		return err
	}
	m.spreader.fill(k.NewDirectory(m.protocol.Self))
	if err := m.startForwarding(); err != nil {
		return err
	}
	m.startProtocol()
	m.lastStatus.Store(&Status{})
	m.running.Go(m.loop)
	m.running.Go(func() { m.spreader.run(m.ctx) })
	if m.StateDir != "" {
		m.running.Go(m.storePrefixes)
	}
	m.resolvePeers()
	return e.Start((*owner)(m))
}

func (m *Member) startForwarding() (err error) {
	for place, p := range []*mesh.Plan{m.memory.Active, m.memory.Other} {
		if p == nil {
			continue
		}
		if m.tables[place], err = m.tableOf(p); err != nil {
			return err
		}
	}
	for id, l := range m.links {
		l.open = m.memory.Open[id].Plans
	}
	return m.kernel.Apply(m.desired())
}

// startProtocol lets the links that have stayed up go on as they were.
func (m *Member) startProtocol() {
	m.protocol.Drained = m.lasting.Drained
	m.mesh = mesh.New(m.protocol, (*effects)(m), m.memory, m.now())
	var first node.Event
	select {
	case first = <-m.kernel.Events():
	default:
	}
	for _, l := range m.inOrder() {
		sighting := first.Links[l.ID]
		l.sighting.Live = sighting.Live && sighting.Flaps == 0
		if !l.sighting.Live {
			l.open = mesh.Held{}
			l.seal.Fail()
		}
		m.mesh.AddLink(m.now(), l.ID, l.Peer, l.Name, l.sighting.Live)
		m.mesh.SetCertificate(l.ID, l.certificate)
	}
	m.hear(first)
	m.followCosts()
	m.rewire()
}

func (m *Member) now() time.Duration { return time.Since(m.started) }

// await asks the loop again and again, for as long as the network may take to change its plan.
func (m *Member) await(ctx context.Context, patience time.Duration, holds func() bool, lack string) error {
	patience += 10*time.Second + 300*m.config.ProbeInterval
	return poll.Until(ctx, patience, func() error {
		done := false
		if err := m.doSoon(func() { done = holds() }); err != nil || done {
			return err
		}
		return errors.New(lack)
	})
}

// Leave returns once the network has planned without the node.
func (m *Member) Leave(ctx context.Context) error {
	if err := m.do(func() { m.mesh.Leave() }); err != nil {
		return err
	}
	return m.await(ctx, 0, func() bool { return m.mesh.HasLeft() }, "the network has not planned without this node")
}

// Close stops the protocol, and leaves the kernel as it is.
func (m *Member) Close() {
	m.stop()
	m.running.Wait()
	m.endpoint.Close()
}
