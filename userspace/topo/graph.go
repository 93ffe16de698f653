// Package topo reads, generates and describes network topologies.
package topo

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/spinney-net/spinney/internal/suggest"
)

// A Node is one host of the network.
type Node struct {
	Name     string         `json:"name"`
	Location *Location      `json:"location,omitempty"`
	Coverage *Box           `json:"coverage,omitempty"` // for geocast, in place of the cell round the location
	IPv4     netip.Addr     `json:"ipv4,omitzero"`
	IPv6     netip.Addr     `json:"ipv6,omitzero"`
	Prefixes []netip.Prefix `json:"prefixes,omitempty"` // networks behind the node
	Drained  bool           `json:"drained,omitempty"`  // it carries others' packets only where nothing else can
	Leaf     bool           `json:"leaf,omitempty"`     // it never carries others' packets
}

// A Location is a place on Earth, in degrees.
type Location struct {
	Lat float64 `json:"lat"`
	Lon float64 `json:"lon"`
}

// A Link is one cable between the nodes numbered A and B.
type Link struct {
	A    int     `json:"a"`
	B    int     `json:"b"`
	Ends *[2]End `json:"ends,omitempty"` // at A and at B, if the file describes them
	Cost float64 `json:"cost,omitempty"` // 0 if it has none, and counts as 1
}

// An End is where a link meets a node.
type End struct {
	Interface string         `json:"interface,omitempty"`
	UDP       netip.AddrPort `json:"udp,omitzero"` // if the link is carried in UDP
}

// A Pair is two neighbours, the lower number first. Parallel links share one.
type Pair [2]int

// PairOf orders a and b.
func PairOf(a, b int) Pair { return Pair{min(a, b), max(a, b)} }

// Pools are where nodes that have no addresses get them from.
type Pools struct{ IPv4, IPv6 netip.Prefix }

// A Graph is an undirected network. It may be disconnected and have parallel
// links. Nodes are numbered by their place in Nodes.
type Graph struct {
	Nodes []Node
	Links []Link
	MTU   int   // of the links, or 0 if the file does not say
	Pools Pools // as far as the file names them
	// Leaves lists, rising, the switches of a generated fabric that hosts hang from. No file holds it.
	Leaves []int
	// Notes says what was merged, renamed or ignored while reading, and warns if there are no links.
	Notes []string

	neighbours [][]int
	byName     map[string]int
	costs      [][]float64 // by node and port; nil if no link has one
	detour     float64     // dearer than any path; 0 if no node is drained
}

// New makes a graph. Names must be unique, and no link may be a self-loop.
func New(nodes []Node, links []Link) (*Graph, error) {
	g := &Graph{Nodes: nodes, Links: links, byName: make(map[string]int, len(nodes))}
	if len(nodes) == 0 {
		return nil, fmt.Errorf("the topology has no nodes")
	}
	for n, node := range nodes {
		if _, taken := g.byName[node.Name]; taken {
			return nil, fmt.Errorf("two nodes are named %q", node.Name)
		}
		g.byName[node.Name] = n
	}
	g.neighbours = make([][]int, len(nodes))
	for _, l := range links {
		if min(l.A, l.B) < 0 || max(l.A, l.B) >= len(nodes) || l.A == l.B {
			return nil, fmt.Errorf("link %d-%d does not join two of the %d nodes", l.A, l.B, len(nodes))
		}
		g.neighbours[l.A] = append(g.neighbours[l.A], l.B)
		g.neighbours[l.B] = append(g.neighbours[l.B], l.A)
	}
	for n, list := range g.neighbours {
		slices.Sort(list)
		g.neighbours[n] = slices.Compact(list)
	}
	if len(nodes) > 1 && len(links) == 0 {
		g.Notes = []string{fmt.Sprintf("it has %d nodes and no links, so none can reach another", len(nodes))}
	}
	if err := g.weigh(); err != nil {
		return nil, err
	}
	return g, nil
}

// Neighbours lists the nodes linked to n, once each and in rising order. A
// neighbour's place in this list is its port. The caller must not change it.
func (g *Graph) Neighbours(n int) []int { return g.neighbours[n] }

// Port returns the place of neighbour among the neighbours of n.
func (g *Graph) Port(n, neighbour int) (port int, linked bool) {
	return slices.BinarySearch(g.neighbours[n], neighbour)
}

// Pairs lists every two nodes that have a link between them.
func (g *Graph) Pairs() []Pair {
	var pairs []Pair
	for a, list := range g.neighbours {
		for _, b := range list {
			if a < b {
				pairs = append(pairs, Pair{a, b})
			}
		}
	}
	return pairs
}

// Names returns the names of the given nodes.
func (g *Graph) Names(nodes []int) []string {
	names := make([]string, len(nodes))
	for i, n := range nodes {
		names[i] = g.Nodes[n].Name
	}
	return names
}

// Lookup returns the number of the node with exactly this name.
func (g *Graph) Lookup(name string) (n int, ok bool) {
	n, ok = g.byName[name]
	return n, ok
}

// Find is Lookup for names that people type: its error suggests the nearest.
func (g *Graph) Find(name string) (int, error) {
	if n, ok := g.byName[name]; ok {
		return n, nil
	}
	var names []string
	for _, node := range g.Nodes {
		names = append(names, node.Name)
	}
	return 0, suggest.NoNode(name, names)
}

// FindPair finds two nodes by name, and checks that they are neighbours.
func (g *Graph) FindPair(nameA, nameB string) (Pair, error) {
	a, err := g.Find(nameA)
	if err != nil {
		return Pair{}, err
	}
	b, err := g.Find(nameB)
	if err != nil {
		return Pair{}, err
	}
	if _, linked := g.Port(a, b); !linked {
		return Pair{}, fmt.Errorf("no link joins %q and %q", nameA, nameB)
	}
	return PairOf(a, b), nil
}
