package agent

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/wire"
)

const (
	// GeocastInterface is the veth into which the host routes areas. The links'
	// programs send their geocast frames into it too.
	GeocastInterface = "spinney-geo"
	geocastPeer      = GeocastInterface + "-xdp"
)

// A geocastPair is the veth pair in which frames are matched and copied.
type geocastPair struct {
	emit, match iface
	routed      *epoch
}

// prepareGeocast makes the pair if it is missing, and returns the interface that takes frames.
func (a *Agent) prepareGeocast(host bpf.Edge) (ifindex uint32, err error) {
	if a.caster == nil {
		return 0, nil
	}
	p := &a.caster.pair
	p.emit.name, p.match.name, p.match.alwaysNative = GeocastInterface, geocastPeer, true
	find := func() error { return errors.Join(a.find(&p.emit), a.find(&p.match)) }
	if err = find(); err == nil && p.emit.link == nil {
		p.routed, err = nil, errors.Join(makePair(GeocastInterface, geocastPeer, edgeMTU, 3), find())
	}
	if err != nil || p.emit.link == nil || p.match.link == nil {
		return 0, fmt.Errorf("making %s: %w", GeocastInterface, cmp.Or(err, errGone))
	}
	if p.routed == nil {
		err = a.caster.Connect(p.match.link.Attrs().Index)
	}
	a.caster.SetHost(host, a.active.plan.Graph.Nodes[a.active.table.Self.Node].IPv6)
	return uint32(p.emit.link.Attrs().Index), err
}

// routeAreas sends the host's packets for areas into the pair.
func (a *Agent) routeAreas() error {
	if a.caster == nil {
		return nil
	}
	p, e := &a.caster.pair, a.active
	if p.routed == e && hasCarrier(p.emit.link.Attrs()) {
		return nil
	}
	// With its header, a packet must fit both the links and the pair.
	_, most := e.plan.HeaderSize()
	header := wire.FixedSize + wire.MaxStateSize(bpf.ModeGeocast)
	route := &netlink.Route{
		LinkIndex: p.emit.link.Attrs().Index, Dst: nic.IPNet(geocast.Prefix), Src: e.plan.Graph.Nodes[e.table.Self.Node].IPv6.AsSlice(),
		Priority: routeMetric, MTU: min(a.hostMTU(e), a.hostMTU(e)+most-header, edgeMTU-header),
	}
	if err := errors.Join(raisePair(p.emit.link, p.match.link), netlink.RouteReplace(route)); err != nil {
		return fmt.Errorf("routing areas through %s, which needs IPv6: %w", GeocastInterface, err)
	}
	p.routed = e
	return nil
}

// forgetGeocast removes the pair of an earlier agent that had geocast on.
func forgetGeocast() error {
	link, err := netlink.LinkByName(GeocastInterface)
	if _, gone := errors.AsType[netlink.LinkNotFoundError](err); gone {
		return nil
	} else if err != nil {
		return err
	}
	return netlink.LinkDel(link)
}
