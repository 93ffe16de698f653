// Package node is the kernel's side of one node. Its owner says with Apply what it is to be, and
// hears by Events what has happened. It keeps the programs on the interfaces, and tells them which
// links are up. It never touches a packet, and does not know where a table came from.
package node

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/vishvananda/netns"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/datagram"
	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/internal/underlay"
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
	// Replans is for a node whose plans change by themselves. A change must then be quick and attach
	// nothing, so the node reuses its programs, and keeps one directory for all tables.
	Replans      bool
	MaxLinks     int             // if more may come than the first tables suggest
	Ports        []datagram.Port // that its UDP links' probes leave by; with none, any
	ControlClass *uint8          // the DSCP of what it sends by itself over UDP; nil for network control
	Log          *slog.Logger
}

// Class returns the DSCP of probes, echoes and channels.
func (c Config) Class() uint8 { return *cmp.Or(c.ControlClass, new(nic.NetworkControl)) }

// A Node forwards.
type Node struct {
	Config
	kernel   *loader.Node
	attacher attach.Attacher
	areas    *areaRouter // nil unless geocast is on
	gateway  *gateway    // nil unless it has LANs
	sockets  sockets
	listed   map[int]Interface // to the owner, last time
	events   events
	notices  syscall.RawConn  // netlink's
	returns  chan []byte      // packets that have come back undelivered
	refusals *loader.Refusals // or nil
	hasUDP   atomic.Bool
	resurvey chan struct{}
	shared   *prefixes // of all tables, if it Replans
	routes   *routes.Keeper
	reroute  chan struct{}
	rewatch  chan struct{} // other gateways may matter
	answers  chan answer
	verdicts chan verdict
	ctx      context.Context // ends when it is closed
	stop     context.CancelFunc
	running  sync.WaitGroup

	// changing is held for slow work, such as netlink calls and loading.
	changing   sync.Mutex
	interfaces map[string]*attach.Interface
	wanted     map[string]bool // as Desired.Interfaces
	edge       *edge.Edge
	ramps      edge.Ramps
	adapters   edge.Adapters
	hostRoutes underlay.Routes
	underlay   *underlay.Survey // of the survey under way; nil with no UDP link
	toHost     bpf.Edge
	routed     *prefixes         // of the plan file that the routes are for
	front      *loader.Front     // or nil
	guards     *loader.Guards    // nil until a link needs them
	spare      *loader.Forwarder // that it has retired, and may write its next table over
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
	desired       Desired
	sharing       map[string]int    // the links on each interface
	dead          map[ids.Host]bool // gateways; replaced, and never changed
	paced         []pacedLink       // only kept for its room
	closed        bool
}

// New returns a node that does nothing until the first Apply. It must be closed, also if that fails.
func New(config Config) *Node {
	n := &Node{
		Config:     config,
		attacher:   attach.Attacher{MayFallBack: config.MayFallBack, Displace: config.Displace, Log: config.Log},
		events:     events{unread: make(chan Event, 1)},
		resurvey:   make(chan struct{}, 1),
		returns:    make(chan []byte, returnBacklog),
		interfaces: map[string]*attach.Interface{},
		routes:     routes.NewKeeper(config.Routing.forKeeper(), config.Log),
		reroute:    make(chan struct{}, 1),
		rewatch:    make(chan struct{}, 1),
		answers:    make(chan answer, returnBacklog),
		verdicts:   make(chan verdict),
	}
	n.ctx, n.stop = context.WithCancel(context.Background())
	n.edge = edge.New(n.routes, config.Log)
	n.attacher.Generic.Store(config.Generic)
	return n
}

// background runs work until the node is closed.
func (n *Node) background(work func(context.Context)) { n.running.Go(func() { work(n.ctx) }) }

// start leaves an earlier agent's programs as they were if it fails.
func (n *Node) start(d Desired) (err error) {
	defer func() {
		if err != nil {
			n.unpinUnused()
		}
	}()
	if err := n.load(d); err != nil {
		return err
	}
	n.followTable()
	if err := namespace.Do(n.Namespace, n.listen); err != nil {
		return err
	}
	if err := n.survey(); err != nil {
		return err
	}
	n.sweep()
	if n.areas != nil {
		n.background(n.routeAreas)
	}
	if n.Replans {
		n.background(n.keepSpare)
	}
	n.background(n.probe)
	n.background(n.followReturns)
	n.background(n.watchGateways)
	n.background(n.keepRoutes)
	n.background(n.maintain)
	return nil
}

func (n *Node) load(d Desired) (err error) {
	room := max(2*len(d.Links), n.MaxLinks) + spareLinks
	if n.Pins != "" {
		room += sparePinnedLinks
	}
	options := loader.NodeOptions{Links: room, Tap: n.Tap, Pins: n.Pins, EthernetOnly: n.EthernetOnly, MayGuard: n.Replans}
	if len(n.Routing.LANs) > 0 {
		n.gateway = &gateway{}
		options.OwnRoutes = &n.gateway.ownRoutes
	}
	if n.kernel, err = loader.NewNode(options); err != nil {
		return err
	}
	n.attacher.Kernel = n.kernel
	n.kernel.Shared().ControlClass = uint32(n.Class()^nic.NetworkControl) << 2
	next, _, err := n.epochsFor(d)
	if next[0] != nil {
		n.hold(d, next[0], next[1]) // also after an error, so that they are closed
	}
	if err == nil && n.Geocast != nil {
		n.areas, err = n.newAreaRouter()
	}
	return err
}

func (n *Node) listen() (err error) {
	if err := n.watch(n.ctx); err != nil {
		return err
	}
	if n.sockets, err = n.openSockets(n.ctx, bpf.EtherType); err != nil {
		return err
	}
	n.background(func(ctx context.Context) {
		n.sockets.ethernet.Receive(func(from datagram.Path, frame []byte) { n.hear(ctx, from, frame) })
	})
	if n.areas != nil && !n.Geocast.ByOwner {
		n.areas.sockets, err = n.openSockets(n.ctx, 0)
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
	if n.hostRoutes.Handle != nil {
		n.hostRoutes.Close()
	}
	if n.gateway != nil {
		n.gateway.ownRoutes.Close()
	}
	if n.shared != nil {
		n.shared.networks.Close()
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
	if n.guards != nil {
		n.guards.Close()
	}
	if n.areas != nil {
		n.areas.Close()
	}
	if n.kernel != nil {
		n.kernel.Close()
	}
}
