// Package routes keeps Spinney's routes in the kernel's tables, and follows a table of others'.
package routes

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fib"
)

const (
	// Protocol marks Spinney's routes. It is "S" in ASCII, and iproute2 gives it to nobody.
	Protocol = 83
	// Metric is the default, and the least. It is worse than any that a host gives its own routes, so those stay in force.
	Metric = 4096
	// Off in place of a table puts no prefix into the kernel.
	Off = 0
)

// A Target is where the routes lead.
type Target struct {
	Interface  int
	IPv4, IPv6 netip.Addr // the host's own; a family that has none gets no routes
}

// Settings say which routes the prefixes get.
type Settings struct {
	Table   uint32 // or Off
	Metric  uint32 // 0 for the default
	Exit    bool   // a default route is to beat the host's own
	Listens bool   // the host takes calls from addresses that it does not know
}

// A Keeper is told what is wanted, which never waits for the kernel. Sync does the work.
type Keeper struct {
	Settings
	log *slog.Logger

	mu      sync.Mutex
	news    news
	working bool // on changes
	hazards Hazards

	// syncing guards the rest.
	syncing      sync.Mutex
	target       Target
	prefixes     map[cidr.Key]struct{} // that are wanted in the table
	extra        map[place]uint8       // the routes to nodes and round peers, with their types
	displaced    map[cidr.Key]bool     // prefixes that would capture a peer
	own          own
	withheld     map[cidr.Key]cidr.Key // prefixes that lie in the host's own networks, with those
	earlierDrops string                // by the reverse-path filter, before there were routes
	listed       bool                  // the kernel has been seen to hold what it should
}

// news is what Sync has yet to act on.
type news struct {
	target    Target
	nodes     []netip.Prefix
	members   []netip.Addr
	peers     []netip.Addr
	changes   map[cidr.Key]bool
	disturbed bool
	moved     bool // the host's own networks may have changed
}

type place struct {
	table uint32
	key   cidr.Key
}

// NewKeeper returns one that does nothing until it has been aimed.
func NewKeeper(s Settings, log *slog.Logger) *Keeper {
	s.Metric = cmp.Or(s.Metric, Metric)
	return &Keeper{Settings: s, log: log, prefixes: map[cidr.Key]struct{}{}, withheld: map[cidr.Key]cidr.Key{}}
}

// Aim gives the target, and the routes to the nodes' own addresses. Those go into the main
// table, whichever the prefixes have.
func (k *Keeper) Aim(target Target, nodes []netip.Prefix) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.news.target = target
	k.news.nodes = nodes
}

// Members gives the addresses that the nodes have.
func (k *Keeper) Members(addrs []netip.Addr) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.news.members = addrs
}

// Guard names the far ends of the UDP links, which no route may capture.
func (k *Keeper) Guard(peers []netip.Addr) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.news.peers = peers
}

// Want says whether a prefix should have a route.
func (k *Keeper) Want(key cidr.Key, wanted bool) {
	if k.Table == Off {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.news.changes == nil {
		k.news.changes = map[cidr.Key]bool{}
	}
	k.news.changes[key] = wanted
}

// Disturb says that another program may have changed the routes.
func (k *Keeper) Disturb() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.news.disturbed = true
}

// Moved says that the host's own networks may have changed.
func (k *Keeper) Moved() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.news.moved = true
}

// Busy reports whether a prefix has yet to get its route, or to lose it.
func (k *Keeper) Busy() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return len(k.news.changes) > 0 || k.working
}

// Concerns reports whether a route may be one of Spinney's, or may have replaced one.
func (k *Keeper) Concerns(r fib.Route) bool { return r.Metric == k.Metric }

func (k *Keeper) takeNews() news {
	k.mu.Lock()
	defer k.mu.Unlock()
	taken := k.news
	if taken.target.Interface != 0 {
		k.working = len(taken.changes) > 0
		k.news.changes = nil
		k.news.disturbed = false
		k.news.moved = false
	}
	return taken
}

// Sync brings the calling thread's namespace into line. It adds before it removes, and leaves
// alone what is right, so no packet finds its route missing.
func (k *Keeper) Sync() error {
	k.syncing.Lock()
	defer k.syncing.Unlock()
	socket, err := fib.Open()
	if err != nil {
		return err
	}
	defer socket.Close()
	news := k.takeNews()
	if news.target.Interface == 0 {
		return nil
	}
	if news.target != k.target {
		k.target = news.target
		k.listed = false
		k.earlierDrops = reversePathDrops()
	}
	if news.moved || !k.listed {
		k.own.doubt()
	}
	moved, errOwn := k.own.refresh(socket, k.Table, k.target.Interface)
	touched := k.apply(socket, news, moved)
	if news.disturbed || !k.listed {
		err = k.reconcile(socket, touched)
	} else {
		err = k.update(socket, touched)
	}
	k.listed = err == nil
	hazards := Hazards{Clashes: k.clashes(news.nodes), Strict: k.strictInterfaces()}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.working = false
	k.hazards = hazards
	return errors.Join(errOwn, err)
}

// apply takes the news, and returns the places that it may have changed.
func (k *Keeper) apply(socket *fib.Socket, news news, moved bool) (touched map[place]bool) {
	touched = map[place]bool{}
	for key, wanted := range news.changes {
		touched[place{k.Table, key}] = true
		if wanted {
			k.prefixes[key] = struct{}{}
		} else {
			delete(k.prefixes, key)
		}
		k.judge(key)
	}
	if moved {
		for key := range k.prefixes {
			if k.judge(key) {
				touched[place{k.Table, key}] = true
			}
			socket.Pacer.Step()
		}
	}
	extra, displaced := k.guard(socket, news.peers)
	for _, pool := range news.nodes {
		for _, prefix := range k.routesTo(pool, socket, news) {
			extra[place{fib.Main, cidr.Of(prefix)}] = unix.RTN_UNICAST
		}
	}
	for _, places := range []map[place]uint8{extra, k.extra} {
		for p := range places {
			if extra[p] != k.extra[p] {
				touched[p] = true
			}
		}
	}
	for _, keys := range []map[cidr.Key]bool{displaced, k.displaced} {
		for key := range keys {
			if displaced[key] != k.displaced[key] {
				touched[place{k.Table, key}] = true
			}
		}
	}
	k.extra = extra
	k.displaced = displaced
	return touched
}

// isRouted reports whether a prefix is to have a route, or pieces.
func (k *Keeper) isRouted(key cidr.Key) bool {
	_, wanted := k.prefixes[key]
	_, withheld := k.withheld[key]
	return wanted && !withheld
}

// routeAt returns what a place should hold. If that is nothing, it returns what deletes a route there.
func (k *Keeper) routeAt(p place) (r fib.Route, wanted bool) {
	r = fib.Route{Prefix: p.key.Prefix(), Table: p.table, Protocol: Protocol, Metric: k.Metric}
	kind := k.extra[p]
	if kind == 0 && p.table == k.Table && k.isRouted(p.key) && !k.displaced[p.key] {
		kind = unix.RTN_UNICAST
	}
	source := k.target.IPv4
	if p.key.Is6() {
		source = k.target.IPv6
	}
	if kind == 0 || !source.IsValid() {
		return r, false
	}
	r.Type = kind
	if kind == unix.RTN_UNICAST {
		r.Interface = k.target.Interface
		r.Source = source
	}
	return r, true
}

func (k *Keeper) update(socket *fib.Socket, places map[place]bool) error {
	const atOnce = 4096
	var throws, others, unwanted []place
	for p := range places {
		switch r, wanted := k.routeAt(p); {
		case !wanted:
			unwanted = append(unwanted, p)
		case r.Type == unix.RTN_THROW:
			throws = append(throws, p)
		default:
			others = append(others, p)
		}
	}
	var first error
	each := func(places []place, change func([]fib.Route) error) {
		for some := range slices.Chunk(places, atOnce) {
			routes := make([]fib.Route, len(some))
			for i, p := range some {
				routes[i], _ = k.routeAt(p)
			}
			if err := change(routes); first == nil {
				first = err
			}
		}
	}
	each(throws, socket.Replace) // before any route that they guard against
	each(others, socket.Replace)
	each(unwanted, socket.Delete)
	return first
}

// reconcile compares every route with the kernel's. The places that were touched are new, so no
// other program is blamed for them.
func (k *Keeper) reconcile(socket *fib.Socket, touched map[place]bool) error {
	missing := make(map[place]bool, len(k.prefixes))
	for key := range k.prefixes {
		missing[place{k.Table, key}] = true
	}
	for p := range k.extra {
		missing[p] = true
	}
	var strays []fib.Route
	var errList error
	for _, filter := range k.filters() {
		errList = errors.Join(errList, socket.List(filter, func(found fib.Route) {
			p := place{found.Table, cidr.Of(found.Prefix)}
			r, wanted := k.routeAt(p)
			sameInterface := found.Interface == r.Interface || r.Interface == 0
			switch {
			case found.Protocol != Protocol && found.Metric != Metric: // the operator's
			case !wanted || !k.Concerns(found):
				strays = append(strays, deletionOf(found))
			case found.Protocol == Protocol && found.Type == r.Type && found.Source == r.Source && sameInterface:
				delete(missing, p)
			}
		}))
	}
	maps.DeleteFunc(missing, func(p place, _ bool) bool {
		_, wanted := k.routeAt(p)
		return !wanted
	})
	for p := range missing {
		if k.listed && !touched[p] {
			k.log.Warn("another program has changed Spinney's routes, so they are put back",
				"found", fmt.Sprintf("the route to %s was removed", p.key))
			break
		}
	}
	return errors.Join(errList, k.update(socket, missing), socket.Delete(strays))
}

// filters finds the routes that may be Spinney's. An earlier agent may have used another table or
// metric, and the first release had no protocol number.
func (k *Keeper) filters() []fib.Filter {
	if !k.listed {
		return []fib.Filter{
			{Protocol: Protocol}, {Table: fib.Main, Protocol: unix.RTPROT_BOOT, Interface: k.target.Interface},
		}
	}
	filters := []fib.Filter{{Table: fib.Main, Protocol: Protocol}}
	if k.Table != fib.Main && k.Table != Off {
		filters = append(filters, fib.Filter{Table: k.Table, Protocol: Protocol})
	}
	return filters
}

func deletionOf(r fib.Route) fib.Route {
	return fib.Route{Prefix: r.Prefix, Table: r.Table, Protocol: r.Protocol, Metric: r.Metric}
}

// RemoveAll deletes what is left of Spinney's routes once its interface has gone.
func RemoveAll() error {
	socket, err := fib.Open()
	if err != nil {
		return err
	}
	defer socket.Close()
	var left []fib.Route
	err = socket.List(fib.Filter{Protocol: Protocol}, func(r fib.Route) {
		left = append(left, deletionOf(r))
	})
	return errors.Join(err, socket.Delete(left))
}
