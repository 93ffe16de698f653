package fib

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/pace"
)

// batch is how many changes go in one system call. The socket has room for all their errors.
const batch = 64

// A Socket talks to the kernel of the namespace in which it was opened.
type Socket struct {
	Pacer pace.Pacer // of long listings and changes

	fd     int
	buffer []byte
}

// Open must be followed by Close.
func Open() (*Socket, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1) // without it, List filters by itself
	return &Socket{fd: fd, buffer: make([]byte, 32<<10)}, nil
}

// Close closes the socket.
func (s *Socket) Close() { _ = unix.Close(s.fd) }

// ReadAtMost makes the pieces of a listing smaller. It must come before the first.
func (s *Socket) ReadAtMost(size int) { s.buffer = s.buffer[:size] }

func (s *Socket) send(messages []byte) error {
	return unix.Sendto(s.fd, messages, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK})
}

func (s *Socket) receive(flags int) ([]syscall.NetlinkMessage, error) {
	size, _, err := unix.Recvfrom(s.fd, s.buffer, flags)
	for errors.Is(err, unix.EINTR) {
		size, _, err = unix.Recvfrom(s.fd, s.buffer, flags)
	}
	if err != nil {
		return nil, err
	}
	return syscall.ParseNetlinkMessage(s.buffer[:size])
}

// errorIn returns the outcome that ends a request, or nil.
func errorIn(m syscall.NetlinkMessage) error {
	ends := m.Header.Type == unix.NLMSG_ERROR || m.Header.Type == unix.NLMSG_DONE
	if !ends || len(m.Data) < 4 || binary.NativeEndian.Uint32(m.Data) == 0 {
		return nil
	}
	return unix.Errno(-int32(binary.NativeEndian.Uint32(m.Data)))
}

// A Filter picks routes. A field that is 0 takes any.
type Filter struct {
	Table     uint32
	Protocol  uint8
	Interface int
	Family    uint8
}

func (f Filter) takes(r Route) bool {
	return (f.Table == 0 || f.Table == r.Table) && (f.Protocol == 0 || f.Protocol == r.Protocol) &&
		(f.Interface == 0 || f.Interface == r.Interface)
}

// List visits the routes of both families. One that changes meanwhile may be missed.
func (s *Socket) List(f Filter, visit func(Route)) error {
	s.Pacer.Rest()
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		if f.Family != 0 && f.Family != family {
			continue
		}
		dump := newRequest(unix.RTM_GETROUTE, unix.NLM_F_DUMP, unix.RtMsg{Family: family, Protocol: f.Protocol}).
			withNumber(unix.RTA_TABLE, f.Table).
			withNumber(unix.RTA_OIF, uint32(f.Interface))
		err := s.send(dump.done())
		if err == nil {
			err = s.readList(f, family, visit)
		}
		// A table is made by its first route, and a kernel may have no IPv6.
		if err != nil && !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.EOPNOTSUPP) {
			return fmt.Errorf("listing the kernel's routes: %w", err)
		}
	}
	return nil
}

func (s *Socket) readList(f Filter, family uint8, visit func(Route)) error {
	for {
		messages, err := s.receive(0)
		if err != nil {
			return err
		}
		for _, m := range messages {
			if m.Header.Type != unix.RTM_NEWROUTE {
				return errorIn(m)
			}
			if r, ok := Parse(m.Data); ok && f.takes(r) && familyOf(r.Prefix.Addr()) == family {
				visit(r)
			}
		}
		s.Pacer.Step()
	}
}

// Match returns the route that the host's packets for an address take.
func (s *Socket) Match(to netip.Addr) (r Route, found bool) {
	head := unix.RtMsg{
		Family:  familyOf(to),
		Dst_len: uint8(to.BitLen()),
		Flags:   unix.RTM_F_FIB_MATCH | unix.RTM_F_LOOKUP_TABLE,
	}
	if to.Is6() {
		head.Flags = unix.RTM_F_FIB_MATCH
	}
	if s.send(newRequest(unix.RTM_GETROUTE, 0, head).with(unix.RTA_DST, to.AsSlice()).done()) != nil {
		return r, false
	}
	messages, err := s.receive(0)
	if err != nil || len(messages) == 0 || messages[0].Header.Type != unix.RTM_NEWROUTE {
		return r, false
	}
	return Parse(messages[0].Data)
}

// Replace adds routes, each in place of any with its table, prefix and metric. It goes on after
// a refusal, and returns the first.
func (s *Socket) Replace(routes []Route) error {
	return s.change(routes, unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_REPLACE)
}

// Delete removes those of some routes that are there.
func (s *Socket) Delete(routes []Route) error { return s.change(routes, unix.RTM_DELROUTE, 0) }

func (s *Socket) change(routes []Route, kind, flags uint16) (first error) {
	var messages []byte
	for some := range slices.Chunk(routes, batch) {
		messages = messages[:0]
		for _, r := range some {
			messages = append(messages, r.request(kind, flags)...)
		}
		if err := s.send(messages); err != nil {
			return fmt.Errorf("changing the kernel's routes: %w", err)
		}
		if err := s.refusal(); first == nil {
			first = err
		}
		s.Pacer.Step()
	}
	return first
}

// refusal reads what the kernel has said of the last batch. It works before send returns, and
// speaks only of failures.
func (s *Socket) refusal() (first error) {
	for {
		messages, err := s.receive(unix.MSG_DONTWAIT)
		if err != nil {
			return first
		}
		for _, m := range messages {
			err := errorIn(m)
			if first != nil || err == nil || errors.Is(err, unix.ESRCH) {
				continue
			}
			r, _ := Parse(m.Data[min(len(m.Data), 4+unix.SizeofNlMsghdr):])
			first = fmt.Errorf("the kernel refuses the route to %s: %w", r.Prefix, err)
		}
	}
}
