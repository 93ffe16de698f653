package geocast

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/spinney-net/spinney/userspace/wire"
)

// An ID names a router. The paper's single byte does not fit real networks.
type ID uint64

// IDOf returns the ID of the node with this name.
func IDOf(name string) ID {
	id := wire.IDOf(name)
	return ID(binary.BigEndian.Uint64(id[:]))
}

// A Path starts at the router that advertised it. It is never changed once made.
type Path []ID

// compare prefers the shorter path, and then the one with the lower next hop where
// they part. That is the path which a packet from the first router takes.
func (p Path) compare(other Path) int { return cmp.Or(len(p)-len(other), slices.Compare(p, other)) }

// A Route is an advertised path, which ends at the neighbour, with its first router's coverage.
type Route struct {
	Path     Path
	Coverage *Area // nil if the router only forwards
}

func (r Route) equal(other Route) bool {
	return slices.Equal(r.Path, other.Path) && sameArea(r.Coverage, other.Coverage)
}

// A Link is what one neighbour advertises.
type Link struct {
	Neighbour ID
	Routes    map[ID]Route // empty while it is down
}

// A Table is all that a router knows.
type Table struct {
	Self     ID
	Coverage *Area
	Links    []Link // by port
}

// noPort stands for a port where there is none, as for the previous hop at the source.
const noPort = -1

// best returns the port of the best path from a router that has neither this one nor avoid.
func (t *Table) best(origin, avoid ID) (port int, route Route) {
	port = noPort
	for p, link := range t.Links {
		r, heard := link.Routes[origin]
		better := heard && (port == noPort || r.Path.compare(route.Path) < 0)
		if better && !slices.Contains(r.Path, t.Self) && !slices.Contains(r.Path, avoid) {
			port = p
			route = r
		}
	}
	return port, route
}

// offer returns what a neighbour is told of a router: the best path, or if the
// neighbour is on that, the second best. If there is no other, it gets the best, and
// so learns that this router depends on it.
func (t *Table) offer(origin, neighbour ID) (Route, bool) {
	if origin == t.Self {
		return Route{Path{t.Self}, t.Coverage}, true
	}
	port, route := t.best(origin, neighbour)
	if port == noPort {
		port, route = t.best(origin, t.Self)
	}
	route.Path = slices.Concat(route.Path, Path{t.Self})
	return route, port != noPort && len(route.Path) <= maxPath
}

// Routers lists this router and those that it can reach, in order.
func (t *Table) Routers() []ID {
	routers := []ID{t.Self}
	for _, link := range t.Links {
		for origin, route := range link.Routes {
			if !slices.Contains(route.Path, t.Self) {
				routers = append(routers, origin)
			}
		}
	}
	slices.Sort(routers)
	return slices.Compact(routers)
}

// CoverageOf returns what a router covers, or nil.
func (t *Table) CoverageOf(router ID) *Area {
	if router == t.Self {
		return t.Coverage
	}
	_, route := t.best(router, t.Self)
	return route.Coverage
}

// Covering lists the routers whose coverage overlaps an area: the paper's D.
func (t *Table) Covering(area Area) []ID {
	return slices.DeleteFunc(t.Routers(), func(router ID) bool {
		coverage := t.CoverageOf(router)
		return coverage == nil || !coverage.Overlaps(area)
	})
}

// upstream returns the port on which a source's packets should arrive.
func (t *Table) upstream(source ID) int {
	port, _ := t.best(source, t.Self)
	return port
}

// cost is the hops to a router.
func (t *Table) cost(to ID) (hops int) {
	for _, link := range t.Links {
		if path := link.Routes[to].Path; path != nil && (hops == 0 || len(path) < hops) && !slices.Contains(path, t.Self) {
			hops = len(path)
		}
	}
	return hops
}

// costAt is the hops from a neighbour to a router. What it advertises is its second
// best where its best leads through here.
func (t *Table) costAt(port int, to ID) int {
	if route, heard := t.Links[port].Routes[to]; heard {
		return min(len(route.Path)-1, t.cost(to)+1)
	}
	return t.cost(to) + 1
}

// lowestNextHop returns the port of the neighbour with the lowest ID on a shortest path to a router.
func (t *Table) lowestNextHop(to ID) int {
	return t.nextHop(to, func(neighbour ID) ID { return neighbour })
}

func (t *Table) nextHop(to ID, rank func(neighbour ID) ID) int {
	next := noPort
	cost := t.cost(to)
	for port, link := range t.Links {
		shortest := cost > 0 && len(link.Routes[to].Path) == cost
		if shortest && (next == noPort || rank(link.Neighbour) < rank(t.Links[next].Neighbour)) {
			next = port
		}
	}
	return next
}
