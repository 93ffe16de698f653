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
	// While a table keeps changing, a prefix of IPv6 has gone once this many passes in a row have missed it.
	mostMisses = 2 * mostPasses
)

// Gone stands in a report for the interface of a prefix that has no route left.
const Gone = -1

// A Follower follows the prefixes that the kernel has some routes to. Each report gives those
// that have changed with their interface, or 0 if that is not a single one. It may be kept.
type Follower struct {
	table   uint32 // or 0 for all
	takes   func(fib.Route) bool
	changed func(map[cidr.Key]int)
	pacer   pace.Pacer

	notices *os.File
	lister  *lister
	known   map[cidr.Key]followed
	batch   map[cidr.Key]int
	round   uint8 // of listing
	listAt  time.Time
	rest    time.Duration // after a listing
}

type followed struct {
	ifindex int32
	several bool  // routes, or next hops, so that a deletion may leave one
	round   uint8 // in which it was last seen
}

// follow works in the calling thread's namespace. It has reported all that is there by the time it returns.
func follow(table uint32, brake *pace.Brake, takes func(fib.Route) bool, changed func(map[cidr.Key]int)) (_ *Follower, err error) {
	f := &Follower{
		table:   table,
		takes:   takes,
		changed: changed,
		known:   map[cidr.Key]followed{},
		batch:   map[cidr.Key]int{},
	}
	if f.notices, err = subscribe(); err != nil {
		return nil, err
	}
	if f.lister, err = openLister(table, brake); err != nil {
		return nil, errors.Join(err, f.notices.Close())
	}
	f.pacer.Brake = brake
	if err := f.list(); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

func subscribe() (*os.File, error) {
	const nextHops = 1 << (unix.RTNLGRP_NEXTHOP - 1)
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE | nextHops
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, noticeBuffer) // a smaller one means more listings
	address := &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}
	if err := errors.Join(fib.FilterNotices(fd, fib.AnyMetric), unix.Bind(fd, address)); err != nil {
		return nil, errors.Join(fmt.Errorf("subscribing to route changes: %w", err), unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "routes"), nil
}

// Close is for a follower that is not running.
func (f *Follower) Close() {
	_ = f.notices.Close()
	f.lister.close()
}

// Run follows the table until ctx ends, and then closes the follower.
func (f *Follower) Run(ctx context.Context, failed func(error)) {
	defer f.Close()
	context.AfterFunc(ctx, func() { _ = f.notices.Close() })
	buffer := make([]byte, 32<<10)
	var first, reportAt time.Time // of the batch
	var lostAt time.Time
	for ctx.Err() == nil {
		_ = f.notices.SetReadDeadline(earlier(reportAt, f.listAt))
		asked := time.Now()
		size, err := f.notices.Read(buffer)
		if time.Since(asked) > gather {
			f.pacer.Rest()
		}
		gathered := len(f.batch)
		messages, _ := syscall.ParseNetlinkMessage(buffer[:size])
		for _, m := range messages {
			f.notice(m)
		}
		if len(messages) == 0 && !errors.Is(err, os.ErrDeadlineExceeded) {
			f.doubt() // notices have been lost
			lostAt = earlier(lostAt, time.Now())
		}
		now := time.Now()
		if len(messages) > 0 && !lostAt.IsZero() {
			f.listAt = earlier(now.Add(lull), lostAt.Add(mostFlood))
		}
		if gathered == 0 {
			first = now
		}
		if len(f.batch) > gathered {
			reportAt = earlier(now.Add(gather), first.Add(mostGather))
		}
		if !reportAt.IsZero() && !now.Before(reportAt) {
			reportAt = time.Time{}
			f.report()
		}
		if !f.listAt.IsZero() && !now.Before(f.listAt) && ctx.Err() == nil {
			lostAt = time.Time{}
			f.relist(buffer, failed)
		}
		f.pacer.Step()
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
func (f *Follower) doubt() {
	if f.listAt.IsZero() {
		f.listAt = time.Now().Add(max(gather, f.rest))
	}
}

func (f *Follower) notice(m syscall.NetlinkMessage) {
	if m.Header.Type != unix.RTM_NEWROUTE && m.Header.Type != unix.RTM_DELROUTE {
		f.doubt() // IPv4 says nothing of the routes that go with an interface, an address or a next hop
		return
	}
	r, ok := fib.Parse(m.Data)
	if !ok || f.table != 0 && r.Table != f.table || r.Protocol == Protocol {
		return
	}
	key := cidr.Of(r.Prefix)
	was, known := f.known[key]
	replaces := m.Header.Flags&unix.NLM_F_REPLACE != 0
	switch added := m.Header.Type == unix.RTM_NEWROUTE; {
	case added && f.takes(r):
		f.add(r, known && (was.several || !replaces))
	case !known, added && !replaces && !r.Multipath: // IPv6 tells of a new hop with the whole route
	case was.several || !f.takes(r):
		f.doubt() // the notice does not say what else the prefix has
	default:
		f.remove(key)
	}
}

// add takes a route, beside those that the prefix has or else in their place.
func (f *Follower) add(r fib.Route, beside bool) {
	key := cidr.Of(r.Prefix)
	was, known := f.known[key]
	now := followed{several: r.Multipath || beside, round: f.round}
	if r.Type == unix.RTN_UNICAST && (!beside || int(was.ifindex) == r.Interface) {
		now.ifindex = int32(r.Interface)
	}
	if !known || now.ifindex != was.ifindex {
		f.batch[key] = int(now.ifindex)
	}
	f.known[key] = now
}

func (f *Follower) remove(key cidr.Key) {
	delete(f.known, key)
	f.batch[key] = Gone
}

func (f *Follower) report() {
	if len(f.batch) > 0 {
		f.changed(f.batch)
		f.batch = map[cidr.Key]int{}
	}
}

// relist first drops the notices that wait. They are older than the listing, and may have gaps.
func (f *Follower) relist(buffer []byte, failed func(error)) {
	_ = f.notices.SetReadDeadline(time.Time{})
	if raw, err := f.notices.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			for range noticeBuffer / 256 {
				if _, err := unix.Read(int(fd), buffer); errors.Is(err, unix.EAGAIN) {
					return
				}
			}
		})
	}
	began := time.Now()
	f.listAt = time.Time{}
	err := f.list()
	f.rest = time.Since(began)
	if err != nil {
		failed(err)
		f.listAt = time.Now().Add(time.Second)
	}
}

func (f *Follower) list() error {
	defer f.report()
	f.round++
	roundOfIPv4 := f.round
	if err := f.lister.listIPv4(f.listed); err != nil {
		return err
	}
	whole, err := f.listIPv6()
	if err != nil {
		return err
	}
	for key, was := range f.known {
		switch misses := f.round - was.round; {
		case !key.Is6():
			if was.round != roundOfIPv4 {
				f.remove(key)
			}
		case whole && misses > 0, misses >= mostMisses:
			f.remove(key)
		case misses >= mostPasses:
			f.doubt()
		}
		f.pacer.Step()
	}
	return nil
}

// listIPv6 goes on until a pass is whole, or until the passes together very likely are.
func (f *Follower) listIPv6() (whole bool, err error) {
	for pass := 0; pass < mostPasses && !whole && err == nil; pass++ {
		f.round++
		whole, err = f.lister.listIPv6(pass, f.listed)
	}
	return whole, err
}

func (f *Follower) listed(r fib.Route) {
	if r.Protocol == Protocol {
		return
	}
	key := cidr.Of(r.Prefix)
	was, known := f.known[key]
	seen := known && was.round == f.round
	switch {
	case f.takes(r):
		f.add(r, seen)
	case known && !seen:
		was.round = f.round - mostMisses // the pass has not skipped it, so it goes unless another route follows
		f.known[key] = was
	}
}
