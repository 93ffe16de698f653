// Package node is the kernel's side of one node. It takes tables and links as values,
// keeps the programs on the interfaces, and tells them which links are up. It never
// touches a packet, and does not know where a table came from.
package node

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/vishvananda/netns"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/attach"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
	"github.com/spinney-net/spinney/userspace/internal/ids"
	"github.com/spinney-net/spinney/userspace/wire"
)

// The room for links that later plans add. What is pinned cannot grow.
const (
	spareLinks       = 128
	sparePinnedLinks = 2048
)

// A Config says which node to be, and where.
type Config struct {
	ID            wire.NodeID
	Namespace     *netns.NsHandle // nil for the process's own
	Pins          string          // a folder in a BPF file system, or ""
	Tap           *loader.Tap     // or nil
	Generic       bool            // start in generic mode
	MayFallBack   bool            // to it
	Displace      bool            // other XDP programs
	EthernetOnly  bool            // no table will have a UDP link
	ProbeInterval time.Duration
	ProbeMisses   int
	Routing       Routing
	Geocast       *Geocast // nil if it is off
	Joined        *Joined  // nil with a plan file
	Log           *slog.Logger
}

// A Node forwards.
type Node struct {
	Config
	kernel   *loader.Node
	attacher attach.Attacher
	sender   *links.Sender
	areas    *areaRouter // nil unless geocast is on
	gateway  *gateway    // nil unless it has LANs
	socket   socket
	notices  syscall.RawConn  // netlink's
	returns  chan []byte      // packets that have come back undelivered
	refusals *loader.Refusals // or nil
	hasUDP   atomic.Bool
	resurvey chan struct{}
	joined   *prefixes // nil with a plan file
	routes   *routes.Keeper
	reroute  chan struct{}
	rewatch  chan struct{} // other gateways may matter
	answers  chan answer
	stop     context.CancelFunc
	// background runs work until the node is closed.
	background func(work func(context.Context))
	running    sync.WaitGroup

	// changing is held for slow work, such as netlink calls and loading.
	changing   sync.Mutex
	interfaces map[string]*attach.Interface
	wanted     map[string]bool // as Found.Interfaces
	edge       *edge.Edge
	ramps      edge.Ramps
	toHost     bpf.Edge
	routed     *prefixes         // of the plan file that the routes are for
	front      *loader.Front     // or nil
	spare      *loader.Forwarder // that a joined node has retired, and may write its next table over
	warned     string            // the latest that it could go on with
	reported   string            // the latest error of a survey
	led        bool              // whether the front has been given one of this agent's tables
	handedOver bool              // whether the epochs hand packets to each other yet

	// mu is never held for long, so that a failure is marked at once. To change
	// the epochs or the set of links takes both locks.
	mu            sync.Mutex
	active, other *epoch
	links         map[ids.Link]*links.Link
	sightings     map[ids.Link]Sighting // that its owner knows of
	generic       []string              // the interfaces that alone run in that mode
	gates         map[ids.Link]Gate     // of a joined node
	sharing       map[string]int        // the links on each interface
	expected      []netip.Addr
	dead          map[ids.Host]bool // gateways; replaced, and never changed
	closed        bool
}

// Start makes the node forward with one or two tables. If an earlier agent left it
// forwarding, its programs are swapped for these, and go on as they were if that fails.
func Start(config Config, active, other *Table) (_ *Node, err error) {
	ctx, stop := context.WithCancel(context.Background())
	n := &Node{
		Config:     config,
		attacher:   attach.Attacher{MayFallBack: config.MayFallBack, Displace: config.Displace, Log: config.Log},
		resurvey:   make(chan struct{}, 1),
		stop:       stop,
		returns:    make(chan []byte, returnBacklog),
		interfaces: map[string]*attach.Interface{},
		routes:     routes.NewKeeper(config.Routing.Table, config.Log),
		reroute:    make(chan struct{}, 1),
		rewatch:    make(chan struct{}, 1),
		answers:    make(chan answer, returnBacklog),
	}
	n.background = func(work func(context.Context)) { n.running.Go(func() { work(ctx) }) }
	n.edge = edge.New(n.routes, config.Log)
	n.attacher.Generic.Store(config.Generic)
	defer func() {
		if err != nil {
			n.unpinUnused()
			n.Close()
		}
	}()
	if err := n.load(active, other); err != nil {
		return nil, err
	}
	if err := namespace.Do(n.Namespace, func() error { return n.openSockets(ctx) }); err != nil {
		return nil, err
	}
	n.changing.Lock()
	defer n.changing.Unlock()
	if err := n.survey(); err != nil {
		return nil, err
	}
	n.sweep()
	if n.areas != nil {
		n.background(n.routeAreas)
	}
	n.background(n.probe)
	n.background(n.followReturns)
	n.background(n.watchGateways)
	n.background(n.keepRoutes)
	n.background(n.maintain)
	return n, nil
}

func (n *Node) load(active, other *Table) (err error) {
	room := 2*len(active.Links) + spareLinks
	if n.Joined != nil {
		room = n.Joined.MaxLinks + spareLinks
	}
	if n.Pins != "" {
		room += sparePinnedLinks
	}
	options := loader.NodeOptions{Links: room, Tap: n.Tap, Pins: n.Pins, EthernetOnly: n.EthernetOnly}
	if n.Joined != nil {
		options.EthernetOnly = !n.Joined.UDP
	}
	if len(n.Routing.LANs) > 0 {
		n.gateway = &gateway{}
		options.OwnRoutes = &n.gateway.ownRoutes
	}
	if n.kernel, err = loader.NewNode(options); err != nil {
		return err
	}
	n.attacher.Kernel = n.kernel
	if n.Joined != nil {
		n.gates = maps.Clone(n.Joined.Gates)
		n.wanted = n.Joined.Interfaces
		n.expected = n.Joined.Expected
		n.setLinks(n.Joined.Links)
		n.joinPrefixes(active.Self)
		if n.front, err = n.kernel.LoadFront(); err != nil {
			return err
		}
	}
	if n.active, err = n.loadEpoch(active); err != nil {
		return err
	}
	if other != nil {
		if n.other, err = n.loadEpoch(other); err != nil {
			return err
		}
	}
	if n.Geocast != nil {
		if n.areas, err = n.newAreaRouter(); err != nil {
			return err
		}
	}
	return n.hold(n.active, n.other)
}

func (n *Node) openSockets(ctx context.Context) (err error) {
	if err := errors.Join(n.watch(ctx), n.openSocket(ctx)); err != nil || n.Joined != nil {
		return err // a joined node's owner sends for it
	}
	if n.sender, err = links.NewSender(n.Namespace); err == nil && n.areas != nil {
		n.areas.sender, err = links.NewSender(n.Namespace)
	}
	return err
}

// sweep removes what an earlier agent left, and this one has not taken up.
func (n *Node) sweep() {
	if n.areas == nil && n.Pins != "" {
		if err := namespace.Do(n.Namespace, edge.RemoveGeocast); err != nil {
			n.Log.Warn("could not turn an earlier agent's geocast off", "error", err)
		}
	}
	if err := n.kernel.Sweep(); err != nil {
		n.Log.Warn("could not remove an earlier agent's pins", "error", err)
	}
}

// unpinUnused keeps a start that fails again and again from piling up tables.
func (n *Node) unpinUnused() {
	if !n.led && !slices.ContainsFunc(n.allInterfaces(), (*attach.Interface).Current) {
		for _, e := range n.epochs() {
			e.Unpin()
		}
	}
}

// Close stops the node's upkeep. One with pins goes on forwarding, with its links as
// they last were. One without stops.
func (n *Node) Close() {
	n.stop()
	n.running.Wait()
	n.changing.Lock()
	defer n.changing.Unlock()
	n.mu.Lock()
	n.closed = true
	for _, l := range n.links {
		l.Unbind() // its record is about to be unmapped
	}
	n.mu.Unlock()
	for _, i := range n.allInterfaces() {
		i.Close()
	}
	for _, e := range n.epochs() {
		e.prefixes.Detach(e.view)
		e.Close() // twice does no harm
	}
	n.ramps.Close()
	if n.gateway != nil {
		n.gateway.ownRoutes.Close()
	}
	if n.joined != nil {
		n.joined.networks.Close()
	}
	if n.spare != nil {
		n.spare.Unpin()
		n.spare.Close()
	}
	if n.refusals != nil {
		n.refusals.Close()
	}
	if n.front != nil {
		n.front.Close()
	}
	if n.sender != nil {
		n.sender.Close()
	}
	if n.areas != nil {
		n.areas.close()
	}
	if n.kernel != nil {
		n.kernel.Close()
	}
}

// nudge wakes the reader of a channel, unless that has yet to see an earlier nudge.
func nudge(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
