package routes

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fib"
	"github.com/spinney-net/spinney/internal/pace"
)

const (
	noticeBuffer = 32 << 20
	// Changes are reported once none has come for this long. A listing waits as long for more causes.
	gather = 5 * time.Millisecond
	// While they keep coming, they are gathered for up to this long. Each report rewrites many pages.
	mostGather = 500 * time.Millisecond
	// After a flood has drowned notices, the listing waits for a lull, up to a limit. The kernel
	// starts a listing of IPv6 again at each change.
	lull      = 50 * time.Millisecond
	mostFlood = 10 * time.Second
)

// An Importer follows the prefixes that one kernel table has routes to.
type Importer struct {
	table   uint32
	skipped func() int // the index of Spinney's interface
	changed func(map[cidr.Key]bool)
	pacer   pace.Pacer

	notices *os.File
	socket  *fib.Socket
	known   map[cidr.Key]imported
	batch   map[cidr.Key]bool
	round   uint8 // of listing
	listAt  time.Time
	rest    time.Duration // after a listing
}

type imported struct {
	several bool  // routes, or next hops, so that a deletion may leave one
	round   uint8 // in which it was last seen
}

// Import starts to follow a table of the calling thread's namespace. It has reported all that is
// there by the time it returns. Each report gives prefixes that have come or gone, and may be kept.
func Import(table uint32, brake *pace.Brake, skipped func() int, changed func(map[cidr.Key]bool)) (_ *Importer, err error) {
	im := &Importer{table: table, skipped: skipped, changed: changed, known: map[cidr.Key]imported{}, batch: map[cidr.Key]bool{}}
	if im.notices, err = subscribe(); err != nil {
		return nil, err
	}
	if im.socket, err = fib.Open(); err != nil {
		return nil, errors.Join(err, im.notices.Close())
	}
	im.pacer.Brake = brake
	im.socket.Pacer.Brake = brake
	if err := im.list(); err != nil {
		im.Close()
		return nil, err
	}
	return im, nil
}

func subscribe() (*os.File, error) {
	const nextHops = 1 << (unix.RTNLGRP_NEXTHOP - 1)
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE | nextHops
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, noticeBuffer) // a smaller one means more listings
	if err := errors.Join(fib.FilterNotices(fd, fib.AnyMetric), unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups})); err != nil {
		return nil, errors.Join(fmt.Errorf("subscribing to route changes: %w", err), unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "routes"), nil
}

// Close is for an importer that is not running.
func (im *Importer) Close() {
	_ = im.notices.Close()
	im.socket.Close()
}

// Run follows the table until ctx ends, and then closes the importer.
func (im *Importer) Run(ctx context.Context, failed func(error)) {
	defer im.Close()
	context.AfterFunc(ctx, func() { _ = im.notices.Close() })
	buffer := make([]byte, 32<<10)
	var first, reportAt time.Time // of the batch
	var lostAt time.Time
	for ctx.Err() == nil {
		_ = im.notices.SetReadDeadline(earlier(reportAt, im.listAt))
		asked := time.Now()
		size, err := im.notices.Read(buffer)
		if time.Since(asked) > gather {
			im.pacer.Rest()
		}
		gathered := len(im.batch)
		messages, _ := syscall.ParseNetlinkMessage(buffer[:size])
		for _, m := range messages {
			im.notice(m)
		}
		if len(messages) == 0 && !errors.Is(err, os.ErrDeadlineExceeded) {
			im.doubt() // notices have been lost
			lostAt = earlier(lostAt, time.Now())
		}
		now := time.Now()
		if len(messages) > 0 && !lostAt.IsZero() {
			im.listAt = earlier(now.Add(lull), lostAt.Add(mostFlood))
		}
		if gathered == 0 {
			first = now
		}
		if len(im.batch) > gathered {
			reportAt = earlier(now.Add(gather), first.Add(mostGather))
		}
		if !reportAt.IsZero() && !now.Before(reportAt) {
			reportAt = time.Time{}
			im.report()
		}
		if !im.listAt.IsZero() && !now.Before(im.listAt) && ctx.Err() == nil {
			lostAt = time.Time{}
			im.relist(buffer, failed)
		}
		im.pacer.Step()
	}
}

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// doubt has the table listed again. A large one gets half of the time at most.
func (im *Importer) doubt() {
	if im.listAt.IsZero() {
		im.listAt = time.Now().Add(max(gather, im.rest))
	}
}

func (im *Importer) notice(m syscall.NetlinkMessage) {
	if m.Header.Type != unix.RTM_NEWROUTE && m.Header.Type != unix.RTM_DELROUTE {
		im.doubt() // IPv4 says nothing of the routes that go with an interface, an address or a next hop
		return
	}
	r, ok := fib.Parse(m.Data)
	if !ok || r.Table != im.table || r.Protocol == Protocol {
		return
	}
	key := cidr.Of(r.Prefix)
	was, known := im.known[key]
	replaces := m.Header.Flags&unix.NLM_F_REPLACE != 0
	switch added := m.Header.Type == unix.RTM_NEWROUTE; {
	case added && im.takes(r):
		im.add(key, r.Multipath || known && (was.several || !replaces))
	case !known, added && !replaces:
	case was.several || !im.takes(r):
		im.doubt() // the notice does not say what else the prefix has
	default:
		im.remove(key)
	}
}

// takes reports whether a route says that a prefix lies behind this host. A blackhole does: it is
// how an aggregate is announced.
func (im *Importer) takes(r fib.Route) bool {
	leads := r.Type == unix.RTN_UNICAST && !r.Dead && (r.Interface == 0 || r.Interface != im.skipped())
	return (leads || r.Type == unix.RTN_BLACKHOLE) && r.Protocol != Protocol && cidr.Check(r.Prefix) == nil
}

func (im *Importer) add(key cidr.Key, several bool) {
	if _, known := im.known[key]; !known {
		im.batch[key] = true
	}
	im.known[key] = imported{several, im.round}
}

func (im *Importer) remove(key cidr.Key) {
	delete(im.known, key)
	im.batch[key] = false
}

func (im *Importer) report() {
	if len(im.batch) > 0 {
		im.changed(im.batch)
		im.batch = map[cidr.Key]bool{}
	}
}

// relist first drops the notices that wait. They are older than the listing, and may have gaps.
func (im *Importer) relist(buffer []byte, failed func(error)) {
	_ = im.notices.SetReadDeadline(time.Time{})
	if raw, err := im.notices.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			for range noticeBuffer / 256 {
				if _, err := unix.Read(int(fd), buffer); errors.Is(err, unix.EAGAIN) {
					return
				}
			}
		})
	}
	began := time.Now()
	im.listAt = time.Time{}
	err := im.list()
	im.rest = time.Since(began)
	if err != nil {
		failed(err)
		im.listAt = time.Now().Add(time.Second)
	}
}

func (im *Importer) list() error {
	defer im.report()
	im.round++
	err := im.socket.List(fib.Filter{Table: im.table}, func(r fib.Route) {
		if im.takes(r) {
			key := cidr.Of(r.Prefix)
			was, known := im.known[key]
			im.add(key, r.Multipath || known && was.round == im.round)
		}
	})
	if err != nil {
		return err
	}
	for key, was := range im.known {
		if was.round != im.round {
			im.remove(key)
		}
		im.pacer.Step()
	}
	return nil
}
