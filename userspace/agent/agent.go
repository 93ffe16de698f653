// Package agent runs one node: it puts the node's table into the kernel, keeps
// the programs on its interfaces, and tells them which links are up. It never
// touches a packet, and a process can run many agents.
package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/vishvananda/netns"

	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/plan"
)

// Unless the Config says otherwise, a link is down after three probes in a row,
// 10 ms apart, have had no echo.
const (
	DefaultProbeInterval = 10 * time.Millisecond
	DefaultProbeMisses   = 3
)

// The room for links that later plans add. What is pinned cannot grow.
const (
	spareLinks       = 128
	sparePinnedLinks = 2048
)

// A Mode is where in the kernel the programs run. All of a node's interfaces
// have the same, since a driver cannot redirect to an interface that lacks XDP.
type Mode string

// The modes.
const (
	Auto    Mode = "auto"    // native if every interface can, or else generic
	Native  Mode = "native"  // in the driver
	Generic Mode = "generic" // after it: works anywhere, several times slower
)

// A Cable is one of a node's links as its host sees it.
type Cable struct {
	Interface     string
	Local, Remote netip.AddrPort // if it is carried in UDP
}

func (c Cable) isUDP() bool { return c.Local.IsValid() }

// A Config says which node to be, and where.
type Config struct {
	Node string
	// Wiring returns the cable for a link of a plan, by its place in the graph.
	Wiring func(p *plan.Plan, link int) (Cable, error)

	// The rest is optional.
	Namespace     *netns.NsHandle
	Pins          string // a folder in a BPF file system; with one, forwarding outlives the agent
	Tap           *loader.Tap
	Mode          Mode
	Displace      bool // another XDP program from the node's interfaces
	HostMTU       int  // in place of the plan's
	ProbeInterval time.Duration
	ProbeMisses   int
	Geocast       *GeocastConfig
	Log           *slog.Logger
}

// Plans are the epochs that a node holds. It forwards the packets of both, and
// gives its host's packets the active one.
type Plans struct {
	Active *plan.Plan
	Other  *plan.Plan // if there is one: staged, or the one before
}

// An Agent is a running node.
type Agent struct {
	Config
	kernel   *loader.Node
	prober   *prober
	caster   *caster // nil unless geocast is on
	resurvey chan struct{}
	stop     context.CancelFunc
	running  sync.WaitGroup

	// changing is held for slow work, such as netlink calls and loading.
	changing   sync.Mutex
	interfaces map[string]*iface
	edge       edge
	joined     bool // whether the epochs hand packets to each other yet

	// mu is never held for long, so that a failure is marked at once. To change
	// the epochs or the set of links takes both locks.
	mu            sync.Mutex
	active, other *epoch
	links         map[Cable]*link
	generic       bool
	closed        bool
}

// Start makes the node forward. If an earlier agent left it forwarding, its
// programs are swapped for this one's, and go on as they were if that fails.
func Start(config Config, plans Plans) (_ *Agent, err error) {
	config.Mode = cmp.Or(config.Mode, Auto)
	config.ProbeInterval = cmp.Or(config.ProbeInterval, DefaultProbeInterval)
	config.ProbeMisses = cmp.Or(config.ProbeMisses, DefaultProbeMisses)
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	ctx, stop := context.WithCancel(context.Background())
	a := &Agent{
		Config: config, resurvey: make(chan struct{}, 1), stop: stop,
		interfaces: map[string]*iface{}, links: map[Cable]*link{}, generic: config.Mode == Generic,
	}
	defer func() {
		if err != nil {
			a.unpinUnused()
			a.Close()
		}
	}()
	if err := a.load(plans); err != nil {
		return nil, err
	}
	var advertisements <-chan []byte
	err = namespace.Do(a.Namespace, func() (err error) {
		if a.prober, err = newProber(a.Namespace); err != nil {
			return err
		}
		if a.caster != nil {
			if a.caster.sender, err = newProber(a.Namespace); err == nil {
				advertisements, err = a.hearAdvertisements(ctx)
			}
		}
		return errors.Join(err, a.watch(ctx))
	})
	if err != nil {
		return nil, err
	}
	a.changing.Lock()
	defer a.changing.Unlock()
	if err := a.survey(); err != nil {
		return nil, err
	}
	if a.caster != nil {
		a.running.Go(func() { a.cast(ctx, advertisements) })
	} else if a.Pins != "" {
		if err := namespace.Do(a.Namespace, forgetGeocast); err != nil {
			a.Log.Warn("could not turn an earlier agent's geocast off", "error", err)
		}
	}
	if err := a.kernel.Sweep(); err != nil {
		a.Log.Warn("could not remove an earlier agent's pins", "error", err)
	}
	a.running.Go(func() { a.probe(ctx) })
	a.running.Go(func() { a.maintain(ctx) })
	return a, nil
}

// unpinUnused keeps a start that fails again and again from piling up tables.
func (a *Agent) unpinUnused() {
	if !slices.ContainsFunc(a.allInterfaces(), func(i *iface) bool { return i.program != nil }) {
		for _, e := range a.epochs() {
			e.Unpin()
		}
	}
}

func (a *Agent) load(plans Plans) (err error) {
	node, err := plans.Active.Graph.Find(a.Node)
	if err != nil {
		return err
	}
	room := 2*len(plans.Active.Table(node).Links()) + spareLinks
	if a.Pins != "" {
		room += sparePinnedLinks
	}
	if a.kernel, err = loader.NewNode(loader.NodeOptions{Links: room, Tap: a.Tap, Pins: a.Pins}); err != nil {
		return err
	}
	if a.active, err = a.newEpoch(plans.Active); err != nil {
		return err
	}
	if plans.Other != nil {
		if a.other, err = a.newEpoch(plans.Other); err != nil {
			return err
		}
	}
	if a.Geocast != nil {
		if a.caster, err = a.newCaster(); err != nil {
			return err
		}
	}
	return a.hold(a.active, a.other)
}

// maintain surveys the interfaces when netlink has news of one, and now and then
// in case the news was lost or a next hop has changed.
func (a *Agent) maintain(ctx context.Context) {
	ticker := time.NewTicker(max(time.Second, 100*a.ProbeInterval))
	defer ticker.Stop()
	for reported := ""; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-a.resurvey:
		}
		a.changing.Lock()
		err := a.survey()
		a.changing.Unlock()
		if err != nil && err.Error() != reported {
			a.Log.Error("cannot keep the programs on every interface", "error", err)
		}
		reported = fmt.Sprint(err)
	}
}

func (a *Agent) askForSurvey() {
	select {
	case a.resurvey <- struct{}{}:
	default:
	}
}

// Close stops the agent. A node with pins goes on forwarding, with its links as
// they last were. One without stops.
func (a *Agent) Close() {
	a.stop()
	a.running.Wait()
	a.changing.Lock()
	defer a.changing.Unlock()
	a.mu.Lock()
	a.closed = true
	for _, l := range a.links {
		l.peer = nil // it is about to be unmapped
	}
	a.mu.Unlock()
	for _, i := range a.allInterfaces() {
		if i.attachment != nil {
			i.attachment.Close()
		}
	}
	for _, e := range a.epochs() {
		e.Close()
	}
	if a.prober != nil {
		a.prober.close()
	}
	if a.caster != nil {
		a.caster.close()
	}
	if a.kernel != nil {
		a.kernel.Close()
	}
}
