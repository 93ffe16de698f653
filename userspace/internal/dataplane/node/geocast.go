package node

import (
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/internal/random"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/ids"
	"github.com/spinney-net/spinney/userspace/wire"
)

const (
	// holdDown gathers changes that come together into one advertisement and one table.
	holdDown = 5 * time.Millisecond
	// advertisementBacklog is how many frames may wait for the router.
	advertisementBacklog = 512
	// A neighbour whose agent has stopped still forwards, so its routes outlast a restart.
	routePatience = 10 * time.Second
	// An agent that takes over from another listens for as long at most, and leaves the old
	// programs on until the routes have stood still for a moment.
	stillness = 100 * time.Millisecond
	// A table takes time that grows with the square of the routers. While changes keep coming,
	// it gets this share of the time at most.
	tableShare = 20
)

// Geocast is how a node carries datagrams to areas.
type Geocast struct {
	Key    []byte
	Limits loader.GeocastLimits
	// ByOwner makes advertisements leave as events, and come by HearAdvertisement alone.
	ByOwner bool
	Leaf    bool // the node passes on nobody's datagrams
	Barred  bool // nor has any of its own
}

// GeocastStatus describes the routes to areas.
type GeocastStatus struct {
	Coverage string
	Routers  int
	Accepted uint64
	Refused  map[geocast.Refusal]uint64
	Changed  time.Time // when the links or the routes last did
	HeardAll bool      // whether every live neighbour has advertised, and the kernel knows
}

// An areaRouter runs the advertisement protocol on the node's links, and keeps the
// kernel's table in step with it.
type areaRouter struct {
	*loader.Geocast
	pair    *edge.GeocastPair
	sockets sockets // its own, so that a burst of advertisements delays no probe
	frames  chan []byte
	wake    chan struct{}
	started time.Time

	// The rest is its goroutine's.
	router    *geocast.Router
	ports     []wire.NodeID              // neighbours keep theirs from plan to plan; zero is free
	senders   map[int]func(frame []byte) // by port
	published uint64
	nextTable time.Time
	inherited bool // the kernel still runs an earlier agent's programs

	mu     sync.Mutex
	status GeocastStatus
}

func routerID(id wire.NodeID) geocast.ID { return geocast.ID(binary.BigEndian.Uint64(id[:])) }

func (n *Node) newAreaRouter() (*areaRouter, error) {
	programs, err := n.kernel.LoadGeocast(n.ID, n.Geocast.Limits)
	if err != nil {
		return nil, err
	}
	r := &areaRouter{
		Geocast: programs,
		pair:    edge.NewGeocastPair(programs),
		frames:  make(chan []byte, advertisementBacklog),
		wake:    make(chan struct{}, 1),
		started: time.Now(),
		ports:   make([]wire.NodeID, bpf.HostPort),
		senders: map[int]func([]byte){},
	}
	r.status.Refused = map[geocast.Refusal]uint64{}
	for _, refusal := range geocast.Refusals {
		r.status.Refused[refusal] = 0
	}
	r.router = geocast.NewRouter(routerID(n.ID), n.Geocast.Key, uint64(max(0, r.started.UnixNano())), random.Number)
	r.router.Patience = routePatience
	r.router.Leaf = n.Geocast.Leaf
	return r, nil
}

// nudge tells the router, if there is one, that the links or the plan may have changed.
func (r *areaRouter) nudge() {
	if r == nil {
		return
	}
	r.mu.Lock()
	r.status.Changed = time.Now()
	r.mu.Unlock()
	pace.Nudge(r.wake)
}

func (n *Node) routeAreas(ctx context.Context) {
	r := n.areas
	timer := time.NewTimer(0)
	defer timer.Stop()
	r.inherited = r.pair.IsHeld()
	if r.inherited {
		r.router.ListenUntil = time.Since(r.started) + routePatience
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		case <-r.wake:
		case frame := <-r.frames:
			n.followLinks()
			r.receive(frame)
		}
		time.Sleep(holdDown)
		n.followLinks()
		for range len(r.frames) {
			r.receive(<-r.frames)
		}
		out, next := r.router.Poll(time.Since(r.started))
		r.send(out)
		wait := min(next-time.Since(r.started), r.publish())
		if r.inherited {
			n.takeOver()
			wait = min(wait, stillness)
		}
		timer.Reset(wait)
	}
}

// takeOver lets this agent's programs replace the earlier one's, once they have the routes.
func (n *Node) takeOver() {
	r := n.areas
	status := n.GeocastStatus()
	ready := r.router.ListenUntil == 0 && status.HeardAll && time.Since(status.Changed) >= stillness
	if ready || time.Since(r.started) >= routePatience+time.Second {
		r.inherited = false
		r.pair.Release()
		pace.Nudge(n.resurvey)
	}
}

// followLinks tells the router which neighbours the active plan has, and which are up.
func (n *Node) followLinks() {
	n.mu.Lock()
	defer n.mu.Unlock()
	r := n.areas
	table := n.active.table
	r.router.SetCoverage(table.Coverage)
	r.forgetAllBut(table.Ports)
	for _, neighbour := range table.Ports {
		at := r.portFor(neighbour.ID)
		if at < 0 {
			continue
		}
		link := n.bestLink(neighbour)
		r.router.SetLink(at, routerID(neighbour.ID), link >= 0)
		if link >= 0 {
			l := n.links[neighbour.Links[link]]
			r.router.SetLeaf(at, l.Leaf != nil)
			r.SetExit(at, l.InKernel())
			r.senders[at] = n.advertiser(neighbour.Links[link])
		}
	}
}

// bestLink returns the place of one that is up, or else of a last resort, or else -1.
func (n *Node) bestLink(neighbour Port) (best int) {
	best = -1
	for link, id := range neighbour.Links {
		state, lastResort := n.stateOf(n.active, id, neighbour.ID)
		if l := n.links[id]; n.Geocast.Barred || l != nil && l.Leaf != nil && !l.Leaf.Geocast {
			continue
		}
		if state == links.Up {
			return link
		}
		if lastResort {
			best = link
		}
	}
	return best
}

func (r *areaRouter) forgetAllBut(neighbours []Port) {
	for at, id := range r.ports {
		stays := slices.ContainsFunc(neighbours, func(p Port) bool { return p.ID == id })
		if id != (wire.NodeID{}) && !stays {
			r.ports[at] = wire.NodeID{}
			r.router.SetLink(at, 0, false)
		}
	}
}

func (n *Node) advertiser(id ids.Link) func(frame []byte) {
	if n.Geocast.ByOwner {
		return func(frame []byte) { n.events.add(Event{Advertisements: []Advertisement{{id, frame}}}) }
	}
	target := n.links[id].Target()
	return func(frame []byte) { _ = n.areas.sockets.sendTo(target, frame) } // the router repeats what is lost
}

// portFor returns -1 if the neighbour is one too many.
func (r *areaRouter) portFor(id wire.NodeID) int {
	at := slices.Index(r.ports, id)
	if at < 0 {
		at = slices.Index(r.ports, wire.NodeID{})
	}
	if at >= 0 {
		r.ports[at] = id
	}
	return at
}

// HearAdvertisement takes a frame that has come by the owner. The sender repeats what is lost.
func (n *Node) HearAdvertisement(frame []byte) {
	if n.areas == nil {
		return
	}
	select {
	case n.areas.frames <- frame:
	default:
	}
}

func (r *areaRouter) receive(frame []byte) {
	out, err := r.router.Receive(time.Since(r.started), frame)
	r.send(out)
	r.mu.Lock()
	defer r.mu.Unlock()
	if refusal, refused := errors.AsType[geocast.Refusal](err); refused {
		r.status.Refused[refusal]++
	} else {
		r.status.Accepted++
	}
}

func (r *areaRouter) send(out []geocast.Outgoing) {
	for _, o := range out {
		r.senders[o.Port](o.Frame)
	}
}

// publish gives the kernel the routes, if they have changed, and returns how soon to call it again.
func (r *areaRouter) publish() time.Duration {
	began := time.Now()
	due := r.published != r.router.Version && !began.Before(r.nextTable)
	var image bpf.GeocastImage
	if due {
		r.published = r.router.Version
		image = r.router.Image()
		r.Publish(image)
		r.nextTable = began.Add(min(tableShare*time.Since(began), geocast.Interval))
	}
	current := r.published == r.router.Version
	r.mu.Lock()
	defer r.mu.Unlock()
	r.status.HeardAll = current && r.router.HeardAll()
	if !current {
		return time.Until(r.nextTable)
	}
	if !due {
		return geocast.Interval
	}
	r.status.Changed = time.Now()
	r.status.Routers = len(image.Sources)
	r.status.Coverage = ""
	if r.router.Coverage != nil {
		r.status.Coverage = r.router.Coverage.String()
	}
	return geocast.Interval
}

// GeocastStatus returns nil if geocast is off.
func (n *Node) GeocastStatus() *GeocastStatus {
	if n.areas == nil {
		return nil
	}
	n.areas.mu.Lock()
	defer n.areas.mu.Unlock()
	status := n.areas.status
	status.Refused = maps.Clone(status.Refused)
	return &status
}
