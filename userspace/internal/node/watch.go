package node

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/userspace/internal/links"
)

const largestNotice = 16 << 10

// watch follows the interfaces of the calling thread's namespace. It reads the
// socket itself because the library's subscription ends when notices overflow.
func (n *Node) watch(ctx context.Context) error {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return fmt.Errorf("opening a netlink socket: %w", err)
	}
	socket := os.NewFile(uintptr(fd), "netlink")
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK}); err != nil {
		return fmt.Errorf("subscribing to link changes: %w", err)
	}
	n.running.Go(func() {
		buffer := make([]byte, largestNotice)
		for {
			size, err := socket.Read(buffer)
			if errors.Is(err, os.ErrClosed) {
				return
			}
			messages, _ := syscall.ParseNetlinkMessage(buffer[:size])
			if len(messages) == 0 {
				n.notice(&netlink.LinkAttrs{Index: -1}) // some were lost
				nudge(n.resurvey)
			}
			for _, m := range messages {
				if changed, err := netlink.LinkDeserialize((*unix.NlMsghdr)(&m.Header), m.Data); err == nil {
					n.notice(changed.Attrs())
				}
			}
		}
	})
	return nil
}

// notice marks a lost carrier at once, and leaves the rest to a survey, which
// may have to wait for the kernel's lock on interfaces.
func (n *Node) notice(attrs *netlink.LinkAttrs) {
	if n.edge.Notice(attrs) {
		nudge(n.resurvey)
		return
	}
	if n.Joined != nil {
		n.Joined.InterfacesChanged()
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, l := range n.links {
		if l.Interface != attrs.Name && l.Endpoint().Ifindex != attrs.Index {
			continue
		}
		if _, bound := l.Slot(); bound && !nic.HasCarrier(attrs) {
			l.Learn(links.WithoutCarrier(attrs))
		}
		nudge(n.resurvey)
	}
	n.publish()
}
