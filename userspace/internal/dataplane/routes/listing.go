package routes

import (
	"errors"
	"fmt"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/fib"
	"github.com/spinney-net/spinney/internal/pace"
)

// mostPasses is how often in a row IPv6 is listed while its table keeps changing.
const mostPasses = 4

// A lister lists a table, and knows when it may have missed routes. Between two reads of IPv6 the
// kernel finds its place again by counting, so each deletion before that place skips a route.
type lister struct {
	table uint32 // or 0 for all
	// Each pass reads in pieces of another size, so that it skips other routes.
	sockets []*fib.Socket
	// The witness hears of changes during a pass. Unlike a follower, it hears of Spinney's own too.
	witness int
	buffer  []byte
}

func openLister(table uint32, brake *pace.Brake) (*lister, error) {
	witness, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	l := &lister{table: table, witness: witness, buffer: make([]byte, 32<<10)}
	if err := unix.Bind(witness, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}); err != nil {
		l.close()
		return nil, fmt.Errorf("binding a netlink socket: %w", err)
	}
	for _, kilobytes := range [mostPasses]int{31, 29, 23, 19} {
		socket, err := fib.Open()
		if err != nil {
			l.close()
			return nil, err
		}
		socket.Pacer.Brake = brake
		socket.ReadAtMost(kilobytes << 10)
		l.sockets = append(l.sockets, socket)
	}
	return l, nil
}

func (l *lister) close() {
	_ = unix.Close(l.witness)
	for _, socket := range l.sockets {
		socket.Close()
	}
}

func (l *lister) listIPv4(visit func(fib.Route)) error {
	return l.sockets[0].List(fib.Filter{Table: l.table, Family: unix.AF_INET}, visit)
}

// listIPv6 reports whether the table stood still, so that nothing was missed.
func (l *lister) listIPv6(pass int, visit func(fib.Route)) (whole bool, err error) {
	if err := unix.SetsockoptInt(l.witness, unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, unix.RTNLGRP_IPV6_ROUTE); err != nil {
		return false, fmt.Errorf("subscribing to route changes: %w", err)
	}
	err = l.sockets[pass].List(fib.Filter{Table: l.table, Family: unix.AF_INET6}, visit)
	_ = unix.SetsockoptInt(l.witness, unix.SOL_NETLINK, unix.NETLINK_DROP_MEMBERSHIP, unix.RTNLGRP_IPV6_ROUTE)
	return !l.heardChange(), err
}

// heardChange empties the witness.
func (l *lister) heardChange() (changed bool) {
	for {
		size, err := unix.Read(l.witness, l.buffer)
		switch {
		case errors.Is(err, unix.ENOBUFS):
			changed = true
			continue
		case err != nil:
			return changed || !errors.Is(err, unix.EAGAIN)
		}
		messages, _ := syscall.ParseNetlinkMessage(l.buffer[:size])
		for _, m := range messages {
			r, _ := fib.Parse(m.Data)
			changed = changed || l.table == 0 || r.Table == l.table
		}
	}
}
