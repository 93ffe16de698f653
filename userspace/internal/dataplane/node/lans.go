package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/attach"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/routes"
)

// A LANStatus says whether the programs route the packets of a LAN.
type LANStatus struct {
	Interface string
	Obstacle  string // why the kernel does instead
}

// A gateway is the part of a node that routes between LANs and the network.
type gateway struct {
	ownRoutes loader.Networks
	failure   atomic.Pointer[error] // why those are not all of the host's
	following bool
	statuses  []LANStatus // is guarded by n.mu
}

// followOwnRoutes must come before any LAN is named to the programs.
func (n *Node) followOwnRoutes() error {
	g := n.gateway
	if g == nil || g.following {
		return nil
	}
	follower, err := routes.FollowOwn(n.takeOwnRoutes)
	if err != nil {
		return fmt.Errorf("following the host's routes, for its LANs: %w", err)
	}
	g.following = true
	n.background(func(ctx context.Context) {
		follower.Run(ctx, func(err error) { n.Log.Warn("cannot follow the host's routes, for its LANs", "error", err) })
	})
	return nil
}

func (n *Node) takeOwnRoutes(changes map[cidr.Key]int) {
	g := n.gateway
	var pacer pace.Pacer
	for key, ifindex := range changes {
		if ifindex == routes.Gone {
			g.ownRoutes.Delete(key.Prefix())
		} else if g.ownRoutes.Put(key.Prefix(), uint32(ifindex)) != nil {
			// No LAN has so high an index, so it may be that only the index did not fit.
			if err := g.ownRoutes.Put(key.Prefix(), 0); err != nil {
				g.failure.Store(&err)
				pace.Nudge(n.resurvey)
			}
		}
		pacer.Step()
	}
}

// publishLANs tells the programs which interfaces to route for.
func (n *Node) publishLANs() {
	if n.gateway == nil {
		return
	}
	var (
		lans     []bpf.LAN
		statuses []LANStatus
	)
	used := n.kernel.TakeUsedNeighbours()
	for _, name := range n.Routing.LANs {
		i := n.interfaces[name]
		obstacle := n.obstacleFor(i)
		if obstacle == nil && len(lans)+1+len(i.Ports) > bpf.MaxLANs {
			obstacle = fmt.Errorf("a node has at most %d LANs, with the ports of bonds", bpf.MaxLANs)
		}
		status := LANStatus{Interface: name}
		if obstacle == nil {
			lans = append(lans, n.entriesFor(i)...)
			refreshNeighbours(i.Index(), used)
		} else {
			status.Obstacle = obstacle.Error()
		}
		statuses = append(statuses, status)
	}
	n.kernel.SetRules(routes.RulesOf(netlink.FAMILY_V4, n.Routing.Table), routes.RulesOf(netlink.FAMILY_V6, n.Routing.Table))
	n.kernel.SetLANs(n.edge.HostIndex(), lans)
	n.mu.Lock()
	before := n.gateway.statuses
	n.gateway.statuses = statuses
	n.mu.Unlock()
	for _, s := range statuses {
		switch {
		case slices.Contains(before, s):
		case s.Obstacle == "":
			n.Log.Info("routing a LAN in XDP, past netfilter", "interface", s.Interface)
		default:
			n.Log.Warn("leaving a LAN to the kernel", "interface", s.Interface, "cause", s.Obstacle)
		}
	}
}

func (n *Node) obstacleFor(i *attach.Interface) error {
	switch failure := n.gateway.failure.Load(); {
	case failure != nil:
		return fmt.Errorf("the host has too many routes to copy: %w", *failure)
	case i.Link == nil:
		return errors.New("waiting for the interface")
	case i.Link.Attrs().MasterIndex != 0:
		return errors.New("it is the port of a bridge, a bond or a VRF")
	case i.Link.Type() == "bridge":
		return fmt.Errorf("native XDP does not work on %s, as on any bridge; the LAN is served as it is without --lan", i.Name)
	case n.attacher.IsGeneric(i):
		return cmp.Or(i.NotNative, errors.New("the node runs in generic mode"))
	case !i.Attached():
		return cmp.Or(i.Refusal, errors.New("it has no program yet"))
	case n.routes.Hazards().Withholds():
		return errors.New("another node's prefix lies in one of this host's own networks, and XDP would follow it")
	case routes.HasIPsec():
		return errors.New("the host has IPsec policies, which XDP would bypass")
	case !forwards("ipv4", i.Name) && !forwards("ipv6", "all"):
		return errors.New("the host's forwarding is off")
	}
	return nil
}

func (n *Node) entriesFor(i *attach.Interface) (entries []bpf.LAN) {
	lan := bpf.LAN{
		Ifindex:   uint32(i.Index()),
		Forwards:  [2]bool{forwards("ipv4", i.Name), forwards("ipv6", "all")},
		Offloaded: i.Driver == "veth" || i.Driver == "tun",
	}
	copy(lan.Mac[:], i.Link.Attrs().HardwareAddr)
	if i.Ramp != 0 || !n.attacher.NeedsRamp(i) {
		lan.Outlet = uint32(i.Outlet())
	}
	for _, port := range append([]int{i.Index()}, i.Ports...) {
		lan.Port = uint32(port)
		entries = append(entries, lan)
	}
	return entries
}

func forwards(family, iface string) bool {
	value, err := os.ReadFile("/proc/sys/net/" + family + "/conf/" + iface + "/forwarding")
	return err == nil && string(value) != "0\n"
}
