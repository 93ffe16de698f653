package node

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/internal/attach"
	"github.com/spinney-net/spinney/userspace/internal/links"
)

// maintain surveys the interfaces when netlink has news of one, and now and then
// in case the news was lost or a next hop has changed.
func (n *Node) maintain(ctx context.Context) {
	ticker := time.NewTicker(max(time.Second, 100*n.ProbeInterval))
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			n.loadSpare()
		case <-n.resurvey:
		}
		n.changing.Lock()
		n.surveyAndReport()
		n.changing.Unlock()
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
		if err := n.prepareEdge(); err != nil {
			return err
		}
		if err := n.updateLinks(); err != nil {
			return err
		}
		if err := n.connectEpochs(); err != nil {
			return err
		}
		return errors.Join(n.attachAll(), n.routeToEdge(), n.release())
	})
}

// findInterfaces looks up the interface of every link, and lets go of the others.
func (n *Node) findInterfaces() error {
	carriesUDP := map[string]bool{}
	maps.Copy(carriesUDP, n.wanted)
	for _, l := range n.links {
		carriesUDP[l.Interface] = carriesUDP[l.Interface] || l.IsUDP()
	}
	for name, udp := range carriesUDP {
		if n.interfaces[name] == nil {
			n.interfaces[name] = &attach.Interface{Name: name}
		}
		n.interfaces[name].UDP = udp
		if err := n.attacher.Find(n.interfaces[name]); err != nil {
			return err
		}
	}
	for name, i := range n.interfaces {
		if _, used := carriesUDP[name]; !used {
			i.Detach()
			delete(n.interfaces, name)
		}
	}
	return nil
}

func (n *Node) prepareEdge() (err error) {
	host := n.active.table.Host
	n.toHost.Link, err = n.edge.Prepare(&n.attacher, host.MTU)
	if err != nil || n.areas == nil {
		return err
	}
	n.areas.SetHost(n.toHost, host.IPv6)
	n.toHost.Geocast, err = n.areas.pair.Prepare(&n.attacher)
	return err
}

func (n *Node) updateLinks() error {
	findings := map[*links.Link]links.Finding{}
	for _, l := range n.links {
		findings[l] = links.Examine(l.Spec, n.interfaces[l.Interface], n.active.table.LinkMTU)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	defer n.publish()
	for l, finding := range findings {
		if err := l.Bind(n.kernel, n.interfaces[l.Interface]); err != nil {
			return err
		}
		l.Learn(finding)
	}
	return nil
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
	n.kernel.SetHolding(n.active.table.Digest, other)
	if n.front == nil {
		return nil
	}
	n.led = true
	return n.front.Lead(n.active.Forwarder)
}

func (n *Node) attachAll() error {
	programs := loader.Front{Transit: n.active.Transit, Tunnel: n.active.Tunnel, Ingress: n.active.Ingress}
	if n.front != nil {
		programs = *n.front
	}
	for _, i := range n.interfaces {
		i.Program = programs.Transit
		if i.UDP {
			i.Program = programs.Tunnel
		}
	}
	n.edge.Peer.Program = programs.Ingress
	changed, refusals := n.attacher.AttachAll(n.allInterfaces())
	if changed {
		nudge(n.resurvey)
	}
	return refusals
}

func (n *Node) routeToEdge() error {
	t := n.active.table
	err := n.edge.Apply(t.Host)
	if n.areas != nil {
		err = errors.Join(err, n.areas.pair.Route(t.Host.IPv6, t.GeocastMTU))
	}
	return err
}

func (n *Node) release() error {
	var endpoints []loader.Endpoint
	for _, l := range n.links {
		endpoints = append(endpoints, l.Endpoint())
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
