package agent

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

// DefaultGeocastRate is the packets a second that a host may send to areas.
const DefaultGeocastRate = 2000

// holdDown gathers changes that come together into one advertisement and one table.
const holdDown = 5 * time.Millisecond

// A GeocastConfig turns geocast on.
type GeocastConfig struct {
	Key []byte // that the whole network shares

	// The rest is optional.
	Coverage  *geocast.Area // in place of the plan's
	Depth     int           // of the cell round the node's location
	Rate      int           // packets a second from the host
	MostCells uint64        // in an area that the host sends to
}

// GeocastStatus describes the routes to areas.
type GeocastStatus struct {
	Coverage string                     `json:"coverage,omitempty"`
	Routers  int                        `json:"routers"`  // that it can reach, itself included
	Accepted uint64                     `json:"accepted"` // frames of advertisements
	Refused  map[geocast.Refusal]uint64 `json:"refused"`
}

// A caster runs the advertisement protocol on the agent's links, and keeps the
// kernel's table in step with it.
type caster struct {
	*loader.Geocast
	pair    geocastPair
	sender  *prober
	wake    chan struct{}
	started time.Time

	// The rest is its goroutine's.
	router    *geocast.Router
	ports     []string // neighbours keep theirs from plan to plan; "" is free
	targets   map[int]target
	published uint64

	mu      sync.Mutex
	status  GeocastStatus
	changed time.Time
	settled bool
}

func (a *Agent) checkGeocast(p *plan.Plan, node int) error {
	switch {
	case a.Geocast == nil:
	case len(a.Geocast.Key) < geocast.MinKeySize:
		return fmt.Errorf("the geocast key has %d bytes, and needs at least %d", len(a.Geocast.Key), geocast.MinKeySize)
	case len(p.Graph.Nodes) > geocast.MaxRouters:
		return geocast.ErrTooLarge
	case len(p.Graph.Neighbours(node)) > bpf.HostPort:
		return fmt.Errorf("geocast takes up to %d neighbours, and %q has %d", bpf.HostPort, a.Node, len(p.Graph.Neighbours(node)))
	}
	return nil
}

func (a *Agent) newCaster() (c *caster, err error) {
	c = &caster{wake: make(chan struct{}, 1), started: time.Now(), targets: map[int]target{}, ports: make([]string, bpf.HostPort)}
	c.status.Refused = map[geocast.Refusal]uint64{}
	for _, refusal := range geocast.Refusals {
		c.status.Refused[refusal] = 0
	}
	c.router = geocast.NewRouter(geocast.IDOf(a.Node), a.Geocast.Key, uint64(max(0, c.started.UnixNano())), func() uint64 {
		var nonce [8]byte
		_, _ = rand.Read(nonce[:]) // it never fails
		return binary.BigEndian.Uint64(nonce[:]) | 1
	})
	limits := loader.GeocastLimits{PacketsPerSecond: cmp.Or(a.Geocast.Rate, DefaultGeocastRate), Cells: cmp.Or(a.Geocast.MostCells, geocast.WorldCells)}
	if c.Geocast, err = a.kernel.LoadGeocast(wire.IDOf(a.Node), limits); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *caster) close() {
	if c.sender != nil {
		c.sender.close()
	}
	c.Close()
}

// nudge tells the caster that the links or the plan may have changed.
func (c *caster) nudge() {
	if c != nil {
		c.mu.Lock()
		c.changed = time.Now()
		c.mu.Unlock()
		select {
		case c.wake <- struct{}{}:
		default:
		}
	}
}

func (a *Agent) cast(ctx context.Context, frames <-chan []byte) {
	c, timer := a.caster, time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		case <-c.wake:
		case frame := <-frames:
			a.followLinks()
			c.receive(frame)
		}
		time.Sleep(holdDown)
		a.followLinks()
		for range len(frames) {
			c.receive(<-frames)
		}
		out, next := c.router.Poll(time.Since(c.started))
		c.send(out)
		c.publish()
		timer.Reset(next - time.Since(c.started))
	}
}

// followLinks tells the router which neighbours the active plan has, and which are up.
func (a *Agent) followLinks() {
	a.mu.Lock()
	defer a.mu.Unlock()
	c, e := a.caster, a.active
	c.router.SetCoverage(cmp.Or(a.Geocast.Coverage, geocast.CoverageOf(e.plan.Graph.Nodes[e.table.Self.Node], cmp.Or(a.Geocast.Depth, geocast.DefaultDepth))))
	for at, name := range c.ports {
		if name != "" && !slices.ContainsFunc(e.ports, func(po port) bool { return po.name == name }) {
			c.ports[at] = ""
			c.router.SetLink(at, 0, false)
		}
	}
	for _, po := range e.ports {
		at := slices.Index(c.ports, po.name)
		if at < 0 {
			at = slices.Index(c.ports, "")
			c.ports[at] = po.name
		}
		member := slices.IndexFunc(po.members, func(m member) bool { return m.state == Up && m.link.peer != nil })
		if c.router.SetLink(at, geocast.IDOf(po.name), member >= 0); member >= 0 {
			l := po.members[member].link
			c.SetExit(at, l.inKernel())
			c.targets[at] = target{l.Cable, l.endpoint.Ifindex, l.prefix(l.peer.NextHop[:], l.peer.Echo.Cookie)}
		}
	}
}

func (c *caster) receive(frame []byte) {
	out, err := c.router.Receive(time.Since(c.started), frame)
	c.send(out)
	c.mu.Lock()
	defer c.mu.Unlock()
	if refusal, refused := errors.AsType[geocast.Refusal](err); refused {
		c.status.Refused[refusal]++
	} else {
		c.status.Accepted++
	}
}

func (c *caster) send(out []geocast.Outgoing) {
	for _, o := range out {
		c.sender.send(c.targets[o.Port], o.Frame)
	}
}

func (c *caster) publish() {
	changed := c.published != c.router.Version
	var image bpf.GeocastImage
	if changed {
		image = c.router.Image()
		c.Publish(image)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.published, c.settled = c.router.Version, c.router.HeardAll(); !changed {
		return
	}
	c.changed = time.Now()
	if c.status.Routers, c.status.Coverage = len(image.Sources), ""; c.router.Coverage != nil {
		c.status.Coverage = c.router.Coverage.String()
	}
}

// GeocastSettled returns when the links or the routes to areas last changed, and
// whether every live neighbour has advertised its own. Geocast must be on.
func (a *Agent) GeocastSettled() (changed time.Time, heardAll bool) {
	a.caster.mu.Lock()
	defer a.caster.mu.Unlock()
	return a.caster.changed, a.caster.settled
}

func (c *caster) describe() *GeocastStatus {
	if c == nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	status := c.status
	status.Refused = maps.Clone(status.Refused)
	return &status
}
