package node

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/bits"
	"slices"
	"sync/atomic"
	"time"

	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/attach"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
	"github.com/spinney-net/spinney/userspace/internal/ids"
	"github.com/spinney-net/spinney/userspace/wire"
)

const longestRest = 100 * time.Millisecond

// maintain surveys the interfaces when netlink has news of one, and now and then
// in case the news was lost or a next hop has changed.
func (n *Node) maintain(ctx context.Context) {
	interval := max(time.Second, 100*n.ProbeInterval)
	if n.gateway != nil {
		interval = time.Second // netlink does not tell of all that a LAN depends on
	}
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	n.countRefusals()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-n.resurvey:
		}
		began := time.Now()
		n.changing.Lock()
		n.surveyAndReport()
		n.changing.Unlock()
		// Beside a router, news of routes may never end. It gets a quarter of the time at most.
		time.Sleep(min(3*time.Since(began), longestRest))
	}
}

func (n *Node) surveyAndReport() {
	err := n.survey()
	if err != nil && err.Error() != n.reported {
		n.Log.Error("cannot keep the programs on every interface", "error", err)
	}
	n.reported = fmt.Sprint(err)
}

// survey brings the kernel into line with the epochs and the interfaces as they
// are now. It can be repeated, and is stopped at any step without harm: a table
// is complete, link state included, before any frame can reach it.
func (n *Node) survey() error {
	return namespace.Do(n.Namespace, func() error {
		if err := n.findInterfaces(); err != nil {
			return err
		}
		unguarded := n.loadGuards() // a link that lacks its guard takes nothing
		n.reportOnce(n.publishMACs())
		if err := n.prepareEdge(); err != nil {
			return err
		}
		if err := n.followOwnRoutes(); err != nil {
			return err
		}
		if err := n.updateLinks(); err != nil {
			return err
		}
		if err := errors.Join(n.loadFront(), n.connectEpochs()); err != nil {
			return err
		}
		return errors.Join(unguarded, n.attachAll(), n.routeToEdge(), n.release())
	})
}

func (n *Node) prepareEdge() (err error) {
	host := n.active.table.Host
	n.attacher.Jumbo = slices.ContainsFunc(n.epochs(), func(e *epoch) bool { return e.table.LinkMTU >= nic.JumboMTU })
	n.toHost.Link, err = n.edge.Prepare(&n.attacher, host.MTU)
	if err != nil || n.areas == nil {
		return err
	}
	n.areas.SetHost(n.toHost, host.IPv6)
	n.toHost.Geocast, err = n.areas.pair.Prepare(&n.attacher)
	return err
}

func (n *Node) updateLinks() error {
	n.reportOnce(n.ramps.Keep(&n.attacher, n.interfaces))
	findings := map[*links.Link]links.Finding{}
	for _, l := range n.links {
		findings[l] = links.Examine(n.underlay, l.Spec, n.interfaces[l.Interface], n.active.table.LinkMTU)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	defer n.publish()
	n.generic = n.genericInterfaces()
	n.sharing = map[string]int{}
	tunnels := n.tunnels()
	for id, l := range n.links {
		if err := l.Bind(n.kernel, n.interfaces[l.Interface], tunnels, n.expectedOn(id)); err != nil {
			return err
		}
		l.TakeKeys(n.guards, id)
		l.Learn(findings[l])
		n.sharing[l.Interface]++
	}
	return nil
}

// expectedOn returns the neighbour that each epoch has on a link.
func (n *Node) expectedOn(id ids.Link) (neighbours []wire.NodeID) {
	if l := n.links[id]; l.IsFound() {
		return []wire.NodeID{l.Neighbour}
	}
	for _, e := range n.epochs() {
		for _, port := range e.table.Ports {
			if slices.Contains(port.Links, id) {
				neighbours = append(neighbours, port.ID)
			}
		}
	}
	return neighbours
}

// connectEpochs tells the epochs of the edge, and of each other.
func (n *Node) connectEpochs() error {
	for _, e := range n.epochs() {
		toHost := n.toHost
		toHost.Mtu = uint32(e.table.Host.MTU)
		e.SetEdge(toHost)
	}
	if err := n.handOver(); err != nil {
		return err
	}
	var other uint64
	if n.other != nil {
		other = n.other.table.Digest
	}
	holding := &n.kernel.Shared().Holding
	atomic.StoreUint64(&holding.Plans[1], bits.ReverseBytes64(other))
	atomic.StoreUint64(&holding.Plans[0], bits.ReverseBytes64(n.active.table.Digest))
	if n.front == nil {
		return nil
	}
	n.led = true
	return errors.Join(n.setGuards(), n.leadGuards(), n.front.Lead(n.active.Forwarder))
}

func (n *Node) routeToEdge() error {
	t := n.active.table
	n.wantActiveRoutes()
	err := n.edge.Apply(t.Host)
	pace.Nudge(n.reroute)
	if n.hasUDP.Load() && (n.attacher.Generic.Load() || len(n.generic) > 0) {
		n.reportOnce(n.edge.VerifyChecksums())
	}
	if n.areas != nil {
		err = errors.Join(err, n.areas.pair.Route(t.Host.IPv6, t.GeocastMTU))
	}
	return err
}

func (n *Node) release() error {
	var endpoints []loader.Endpoint
	for _, l := range n.links {
		endpoints = append(endpoints, l.Endpoints()...)
	}
	return n.kernel.ReleaseAllBut(endpoints)
}

// allInterfaces lists the edge last, so that the host's packets are the last to
// meet a new program.
func (n *Node) allInterfaces() (all []*attach.Interface) {
	if n.areas != nil {
		all = append(all, &n.areas.pair.Emit, &n.areas.pair.Match)
	}
	for _, name := range slices.Sorted(maps.Keys(n.interfaces)) {
		all = append(all, n.interfaces[name])
	}
	return append(all, &n.edge.Peer)
}
