package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const largestNotice = 16 << 10

// watch follows the interfaces of the calling thread's namespace. It reads the
// socket itself because the library's subscription ends when notices overflow.
func (a *Agent) watch(ctx context.Context) error {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return fmt.Errorf("opening a netlink socket: %w", err)
	}
	socket := os.NewFile(uintptr(fd), "netlink")
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK}); err != nil {
		return fmt.Errorf("subscribing to link changes: %w", err)
	}
	a.running.Go(func() {
		buffer := make([]byte, largestNotice)
		for {
			size, err := socket.Read(buffer)
			if errors.Is(err, os.ErrClosed) {
				return
			}
			messages, _ := syscall.ParseNetlinkMessage(buffer[:size])
			if len(messages) == 0 {
				a.askForSurvey() // some were lost
			}
			for _, m := range messages {
				if changed, err := netlink.LinkDeserialize((*unix.NlMsghdr)(&m.Header), m.Data); err == nil {
					a.notice(changed.Attrs())
				}
			}
		}
	})
	return nil
}

// notice marks a lost carrier at once, and leaves the rest to a survey, which
// may have to wait for the kernel's lock on interfaces.
func (a *Agent) notice(attrs *netlink.LinkAttrs) {
	if attrs.Name == HostInterface || attrs.Name == edgeInterface {
		if !hasCarrier(attrs) {
			a.edge.disturbed.Store(true)
		}
		a.askForSurvey()
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, l := range a.links {
		if l.Interface != attrs.Name && l.endpoint.Ifindex != attrs.Index {
			continue
		}
		if f := noCarrier(attrs); !hasCarrier(attrs) && l.peer != nil {
			l.obstruct(f.obstacle, f.detail)
			a.publish()
		}
		a.askForSurvey()
	}
}
