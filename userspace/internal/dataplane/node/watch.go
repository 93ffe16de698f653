package node

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/fib"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/internal/pace"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/edge"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/links"
)

const (
	largestNotice = 16 << 10
	noticeGroups  = unix.RTMGRP_LINK | unix.RTMGRP_NEIGH |
		unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE |
		1<<(unix.RTNLGRP_IPV4_NETCONF-1) | 1<<(unix.RTNLGRP_IPV6_NETCONF-1)
)

// watch follows the calling thread's namespace. It reads the socket itself because the
// library's subscription ends when notices overflow.
func (n *Node) watch(ctx context.Context) error {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return fmt.Errorf("opening a netlink socket: %w", err)
	}
	socket := os.NewFile(uintptr(fd), "netlink")
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	address := &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: noticeGroups}
	if err := errors.Join(fib.FilterNotices(fd, n.routes.Metric), unix.Bind(fd, address)); err != nil {
		return fmt.Errorf("subscribing to link changes: %w", err)
	}
	if n.notices, err = socket.SyscallConn(); err != nil {
		return err
	}
	n.running.Go(func() {
		buffer := make([]byte, largestNotice)
		var pacer pace.Pacer // a router beside this one may be loading a full table
		for ; ; pacer.Step() {
			size, err := socket.Read(buffer)
			if errors.Is(err, os.ErrClosed) {
				return
			}
			messages, _ := syscall.ParseNetlinkMessage(buffer[:size])
			if len(messages) == 0 {
				n.noticeAnything()
			}
			for _, m := range messages {
				n.notice(m)
			}
		}
	})
	return nil
}

// setHasUDP also says whether others' routes are news. They are only to UDP links.
func (n *Node) setHasUDP(has bool) {
	if n.hasUDP.Swap(has) == has {
		return
	}
	metric := n.routes.Metric
	if has {
		metric = fib.AnyMetric
	}
	_ = n.notices.Control(func(fd uintptr) { _ = fib.FilterNotices(int(fd), metric) }) // or each second's survey finds them
}

// noticeAnything is for when notices have been lost.
func (n *Node) noticeAnything() {
	n.edge.Disturb()
	n.events.add(Event{Interfaces: true})
	pace.Nudge(n.resurvey)
}

func (n *Node) notice(m syscall.NetlinkMessage) {
	switch m.Header.Type {
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		n.noticeNetworks()
		if changed, err := netlink.LinkDeserialize((*unix.NlMsghdr)(&m.Header), m.Data); err == nil {
			n.noticeInterface(changed.Attrs())
		}
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		n.noticeNetworks()
		n.noticeRouting(int(nl.DeserializeIfAddrmsg(m.Data).Index) == n.edge.HostIndex())
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		route, _ := fib.Parse(m.Data)
		n.noticeRouting(n.routes.Concerns(route))
	case unix.RTM_NEWNETCONF: // forwarding may have been turned on or off
		n.events.add(Event{Interfaces: true})
	case unix.RTM_NEWNEIGH, unix.RTM_DELNEIGH:
		if entry, err := netlink.NeighDeserialize(m.Data); err == nil {
			n.noticeNeighbour(entry)
		}
	}
}

// noticeNetworks keeps the routes out of the host's own networks, as those come and go.
func (n *Node) noticeNetworks() {
	n.routes.Moved()
	pace.Nudge(n.reroute)
}

// noticeRouting keeps the edge whole, and the data of UDP links on the kernel's own route.
func (n *Node) noticeRouting(ofEdge bool) {
	if ofEdge {
		n.edge.Disturb()
	}
	if ofEdge || n.hasUDP.Load() {
		pace.Nudge(n.resurvey)
	}
}

func (n *Node) noticeNeighbour(entry *netlink.Neigh) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, l := range n.links {
		if l.FollowsNeighbour(entry) {
			pace.Nudge(n.resurvey)
		}
	}
}

// noticeInterface marks a lost carrier at once, and leaves the rest to a survey, which
// may have to wait for the kernel's lock on interfaces.
func (n *Node) noticeInterface(attrs *netlink.LinkAttrs) {
	if n.edge.Notice(attrs) {
		pace.Nudge(n.resurvey)
		return
	}
	if edge.IsRamp(attrs.Name) || n.gateway != nil {
		pace.Nudge(n.resurvey) // no probe would tell of a ramp's trouble, or of a LAN's
	}
	n.events.add(Event{Interfaces: true})
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, l := range n.links {
		if attrs.MasterIndex != 0 && attrs.MasterIndex == l.Endpoint().Ifindex {
			pace.Nudge(n.resurvey) // its bond may have a new port
		}
		if l.Interface != attrs.Name && l.Endpoint().Ifindex != attrs.Index {
			continue
		}
		if _, bound := l.Slot(); bound && !nic.HasCarrier(attrs) {
			l.Learn(links.WithoutCarrier(attrs))
		}
		pace.Nudge(n.resurvey)
	}
	if n.sharing != nil { // or the first survey has yet to find the links
		n.publish()
	}
}
