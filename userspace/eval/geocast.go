package eval

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/spinney-net/spinney/userspace/geocast"
	"github.com/spinney-net/spinney/userspace/topo"
)

// ErrNoLocations means that a network has no areas to send to.
var ErrNoLocations = errors.New("no node has a location")

// A GeocastExperiment sends packets from random sources to sets of routers of every size.
type GeocastExperiment struct {
	Rules   []geocast.Rule
	Packets int // for each network
	// Random takes any routers as a packet's destinations. Otherwise they are those
	// that cover the box round one router and some of the nearest to it.
	Random bool
	Seed   uint64
}

// A GeocastResult sums up the packets of one rule. A source is never a destination.
type GeocastResult struct {
	Packets      int `json:"packets"`
	Wanted       int `json:"wanted"`     // routers that cover the area, and have a path
	Reached      int `json:"reached"`    // of those
	Duplicates   int `json:"duplicates"` // further copies that they took
	Links        int `json:"links"`      // crossed, once for each copy
	SPTLinks     int `json:"spt_links"`
	SteinerLinks int `json:"steiner_links"`
}

// Add includes another result in this one.
func (r *GeocastResult) Add(o GeocastResult) {
	*r = GeocastResult{
		r.Packets + o.Packets, r.Wanted + o.Wanted, r.Reached + o.Reached, r.Duplicates + o.Duplicates,
		r.Links + o.Links, r.SPTLinks + o.SPTLinks, r.SteinerLinks + o.SteinerLinks,
	}
}

// Run calls take with each packet's result under each rule.
func (e GeocastExperiment) Run(ctx context.Context, g *topo.Graph, take func(rule geocast.Rule, packet GeocastResult)) error {
	places := placesOf(g)
	if len(places) == 0 && !e.Random {
		return ErrNoLocations
	}
	if len(g.Nodes) > geocast.MaxRouters {
		return geocast.ErrTooLarge
	}
	net := geocast.Settle(g, geocast.DefaultDepth)
	random := rand.New(rand.NewPCG(e.Seed, 0))
	for range e.Packets {
		source := random.IntN(len(g.Nodes))
		nodes := random.Perm(len(g.Nodes))[:1+random.IntN(len(g.Nodes))]
		if !e.Random {
			nodes = net.Covering(areaRound(places, random))
		}
		hops, _ := g.Distances(source)
		nodes = slices.DeleteFunc(nodes, func(n int) bool { return hops[n] <= 0 })
		yardsticks := GeocastResult{
			Packets:      1,
			Wanted:       len(nodes),
			SPTLinks:     shortestPathTree(net, source, nodes),
			SteinerLinks: steinerTree(g, source, nodes),
		}
		for _, rule := range e.Rules {
			result := yardsticks
			d := net.Send(rule, source, nodes)
			for _, n := range nodes {
				result.Reached += min(1, d.Received[n])
				result.Duplicates += max(0, d.Received[n]-1)
			}
			result.Links = d.Copies
			take(rule, result)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}

func placesOf(g *topo.Graph) (places []topo.Location) {
	for _, node := range g.Nodes {
		if box := node.Coverage; box != nil {
			places = append(places, topo.Location{Lat: box.South, Lon: box.West})
		} else if node.Location != nil {
			places = append(places, *node.Location)
		}
	}
	return places
}

func areaRound(places []topo.Location, random *rand.Rand) geocast.Area {
	centre := places[random.IntN(len(places))]
	away := func(p topo.Location) float64 {
		return math.Hypot(p.Lat-centre.Lat, math.Remainder(p.Lon-centre.Lon, 360)*math.Cos(centre.Lat*math.Pi/180))
	}
	slices.SortStableFunc(places, func(a, b topo.Location) int { return cmp.Compare(away(a), away(b)) })
	area := geocast.AreaOfPoint(centre, geocast.DefaultDepth)
	for _, p := range places[:1+random.IntN(len(places))] {
		area = area.Aggregate(geocast.AreaOfPoint(p, geocast.DefaultDepth))
	}
	return area
}

// shortestPathTree counts the links of the shortest paths to some nodes, where each
// node prefers the neighbour with the lowest ID.
func shortestPathTree(net *geocast.Network, source int, nodes []int) int {
	parents := map[int]int{source: source}
	for queue := []int{source}; len(queue) > 0; queue = queue[1:] {
		compareIDs := func(a, b int) int { return cmp.Compare(net.Tables[a].Self, net.Tables[b].Self) }
		byID := slices.SortedFunc(slices.Values(net.Graph.Neighbours(queue[0])), compareIDs)
		for _, next := range byID {
			if _, seen := parents[next]; !seen {
				parents[next] = queue[0]
				queue = append(queue, next)
			}
		}
	}
	inTree := map[int]bool{source: true}
	for _, n := range nodes {
		for ; !inTree[n]; n = parents[n] {
			inTree[n] = true
		}
	}
	return len(inTree) - 1
}

// steinerTree is Takahashi and Matsuyama's heuristic: join the nearest node, again and again.
func steinerTree(g *topo.Graph, source int, nodes []int) int {
	tree := []int{source}
	for nodes = slices.Clone(nodes); len(nodes) > 0; {
		hops, _ := g.Distances(tree...)
		nearest := slices.MinFunc(nodes, func(a, b int) int { return hops[a] - hops[b] })
		nodes = slices.DeleteFunc(nodes, func(n int) bool { return n == nearest })
		for n := nearest; hops[n] > 0; {
			tree = append(tree, n)
			n = slices.MinFunc(g.Neighbours(n), func(a, b int) int { return hops[a] - hops[b] })
		}
	}
	return len(tree) - 1
}
