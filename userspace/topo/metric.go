package topo

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// A Metric says where the links' costs come from: one of these, or the name of an attribute
// that every link has. The empty one takes those of Spinney's YAML, and otherwise counts hops.
type Metric string

// The metrics that are not just an attribute.
const (
	Hops     Metric = "hops"
	Distance Metric = "distance" // kilometres between the locations, and 1 at least
	Weight   Metric = "weight"   // also an edge list's third column
)

// attribute returns the key that a reader must look for, or "".
func (m Metric) attribute() string {
	if m == Hops || m == Distance {
		return ""
	}
	return strings.ToLower(string(m))
}

// Measure returns g with the costs of a metric, where the links have no attributes but their
// cost: in a generated graph, a plan, or Spinney's YAML.
func (m Metric) Measure(g *Graph) (*Graph, error) {
	switch {
	case m == "", m == Hops && !g.HasCosts(), m.attribute() == "cost" && g.HasCosts():
		return g, nil
	case m.attribute() != "":
		return nil, fmt.Errorf("its links have no %q", string(m))
	}
	links := slices.Clone(g.Links)
	for i := range links {
		l := &links[i]
		l.Cost = 0
		if m == Hops {
			continue
		}
		for _, n := range []int{l.A, l.B} {
			if g.Nodes[n].Location == nil {
				return nil, fmt.Errorf("%q has no location, so its links have no distance", g.Nodes[n].Name)
			}
		}
		// To the metre, so that every machine's sines give the same plan.
		metres := math.Round(1000 * kilometres(*g.Nodes[l.A].Location, *g.Nodes[l.B].Location))
		l.Cost = max(1, metres/1000)
	}
	measured, err := New(g.Nodes, links)
	if err != nil {
		return nil, err
	}
	measured.MTU = g.MTU
	measured.Pools = g.Pools
	measured.Notes = g.Notes
	return measured, nil
}

// kilometres is the great-circle distance, by the haversine formula.
func kilometres(a, b Location) float64 {
	const earthRadius, radians = 6371, math.Pi / 180
	north := math.Sin((b.Lat - a.Lat) * radians / 2)
	east := math.Sin((b.Lon - a.Lon) * radians / 2)
	haversine := north*north + math.Cos(a.Lat*radians)*math.Cos(b.Lat*radians)*east*east
	return 2 * earthRadius * math.Asin(math.Sqrt(min(haversine, 1)))
}

// addCosted is addEdge for an edge whose attributes are known, under lower-case keys.
func (d *draft) addCosted(e edge, attrs map[string]string) (err error) {
	for key := range attrs {
		d.sawOnLink(key)
	}
	if e.cost, err = d.costOf(e, attrs[d.costKey]); err != nil {
		return err
	}
	return d.addEdge(e)
}

// costOf reads the text that an edge has for its cost, if costs are wanted.
func (d *draft) costOf(e edge, text string) (float64, error) {
	if d.costKey == "" || e.from == e.to {
		return 0, nil
	}
	text = strings.TrimSpace(text)
	if text == "" {
		others := ""
		if len(d.costKeys) > 0 && !d.costKeys[d.costKey] {
			others = "; links here have " + quoteAll(d.costKeys)
		}
		return 0, errorAt(e.line, "the link between %q and %q has no %s%s",
			d.nameOf(e.from), d.nameOf(e.to), d.costKey, others)
	}
	cost, err := strconv.ParseFloat(text, 64)
	if err != nil || !isCost(cost) {
		return 0, errorAt(e.line, "the link between %q and %q has the %s %q; %s",
			d.nameOf(e.from), d.nameOf(e.to), d.costKey, text, costRule)
	}
	return cost, nil
}

func (d *draft) nameOf(id string) string {
	if n, known := d.byID[id]; known {
		return cmp.Or(d.nodes[n].Name, id)
	}
	return id
}
