// Package draw makes SVG: pictures of networks, and charts.
package draw

import (
	"errors"
	"fmt"
	"math/cmplx"
	"slices"
	"strconv"
	"strings"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/topo"
)

// MaxNodes is the most that a picture takes. It reads well up to about 200.
const MaxNodes = 2000

// A Layout chooses where the nodes go.
type Layout string

// The layouts.
const (
	Auto  Layout = "auto"  // on the map if most nodes have a location, or on the disk, evened out
	Links Layout = "links" // by the links alone
	Exact Layout = "exact" // on the disk, at their true points
)

// A Picture shows a graph, and whichever of the rest is set.
type Picture struct {
	Graph   *topo.Graph
	Title   string
	Layout  Layout
	Tree    embed.Tree
	Disk    *embed.Disk // of the Tree
	Failure eval.Failure
	Ends    []int      // of the route
	Route   eval.Route // under the failure
	Before  eval.Route // without it
	Geocast *Geocast
}

// Places returns where a picture would have each node, with x as the real part.
func Places(g *topo.Graph) ([]complex128, error) {
	if err := checkSize(g); err != nil {
		return nil, err
	}
	p := Picture{Graph: g}
	return p.arrange().points, nil
}

func checkSize(g *topo.Graph) error {
	if len(g.Nodes) > MaxNodes {
		return fmt.Errorf("a picture takes up to %d nodes, and this network has %d", MaxNodes, len(g.Nodes))
	}
	return nil
}

// SVG draws the picture.
func (p Picture) SVG() ([]byte, error) {
	if err := checkSize(p.Graph); err != nil {
		return nil, err
	}
	if p.Disk != nil && p.Tree == nil {
		return nil, errors.New("the disk is drawn with its tree")
	}
	if p.Layout == Links {
		p.Disk = nil
	}
	s := p.arrange()
	s.drawArea()
	s.drawLinks()
	s.drawRoutes()
	s.drawDistribution()
	s.drawCosts()
	s.drawNodes()
	s.drawFailure()
	if p.Disk != nil && !s.namesFitInside() {
		s.labelRound()
	} else {
		s.label()
	}
	s.text(complex(margin, titleHeight/2), 17, "start", p.Title)
	legend := s.legend(complex(margin, s.height+10), s.width-2*margin, s.keys)
	return s.document(s.width, s.height+legend+14, p.Title), nil
}

func (s *scene) drawLinks() {
	plain := pen{colour: grey, width: 1.2}
	inTree := pen{colour: green, width: 2.4}
	if len(s.Graph.Links) > 3*len(s.Graph.Nodes)/2 && len(s.Graph.Links) > 100 {
		plain = pen{colour: "#c4c8cc", width: 0.8}
		inTree.width = 1.6
	}
	for _, link := range s.Graph.Pairs() {
		s.line(plain, s.link(link[0], link[1])...)
	}
	s.keys = append(s.keys, s.lineKey("link", plain))
	for n, c := range s.Tree {
		if c.Parent != nil {
			s.line(inTree, s.link(n, c.Parent.Node)...)
		}
	}
	if s.Tree != nil {
		s.keys = append(s.keys, s.lineKey("tree", inTree), key{"root", func(at complex128) {
			s.circle(at, 6, green, ink, "")
		}})
	}
}

// drawCosts writes each link's cost beside its middle, while there is room to read them.
func (s *scene) drawCosts() {
	const most = 200
	if !s.Graph.HasCosts() || len(s.Graph.Links) > most {
		return
	}
	for _, link := range s.Graph.Pairs() {
		points := s.link(link[0], link[1])
		aside := unit(s.points[link[1]]-s.points[link[0]]) * 9i
		cost := strconv.FormatFloat(s.Graph.PathCost(link[:]), 'g', 4, 64)
		s.text(points[len(points)/2]+aside, s.fontSize-3, "middle", cost)
	}
}

func nodesOf(route eval.Route) (nodes []int) {
	for _, hop := range route.Hops {
		nodes = append(nodes, hop.Node)
	}
	return nodes
}

func (s *scene) drawRoutes() {
	normal := pen{colour: blue, width: 3.5}
	detour := pen{colour: vermilion, width: 3.5}
	before := pen{colour: sky, width: 3, dashed: true}
	if old := nodesOf(s.Before); len(old) > 1 && !slices.Equal(old, nodesOf(s.Route)) {
		for i := range old[1:] {
			s.line(before, s.link(old[i], old[i+1])...)
		}
		s.keys = append(s.keys, s.lineKey("path before the failure", before))
	}
	var modes []string
	for i := 1; i < len(s.Route.Hops); i++ {
		hop := s.Route.Hops[i-1]
		p := normal
		if hop.Mode != bpf.ModeGreedy {
			p = detour
			if !slices.Contains(modes, hop.ModeName()) {
				modes = append(modes, hop.ModeName())
			}
		}
		s.arrow(p, hop.Node, s.Route.Hops[i].Node)
	}
	if len(s.Route.Hops) > 1 && s.Route.Hops[0].Mode == bpf.ModeGreedy {
		s.keys = append(s.keys, s.lineKey("greedy", normal))
	}
	if modes != nil {
		s.keys = append(s.keys, s.lineKey("detour: "+strings.Join(modes, ", "), detour))
	}
	if !s.Route.Delivered() {
		s.keys = append(s.keys, key{"dropped: " + s.Route.Reason.String(), func(at complex128) {
			s.circle(at, 7, "none", vermilion, "")
		}})
		s.circle(s.points[s.Route.Hops[len(s.Route.Hops)-1].Node], 12, "none", vermilion, "")
	}
}

// arrow keeps to the right of its link, so that a way back can be seen too.
func (s *scene) arrow(p pen, from, to int) {
	points := s.link(from, to)
	direction := unit(s.points[to] - s.points[from])
	for i := range points {
		points[i] += direction * 2.5i
	}
	s.line(p, points...)
	if cmplx.Abs(s.points[to]-s.points[from]) > 20 {
		s.arrowhead(p.colour, points[len(points)/2], direction)
	}
}

func (s *scene) drawNodes() {
	unplaced := false
	for n, at := range s.points {
		radius := 4.5
		fill := "white"
		tooltip := s.Graph.Nodes[n].Name
		if s.fromMap != nil && s.Graph.Nodes[n].Location == nil {
			fill = grey
			unplaced = true
		}
		if s.Disk != nil {
			radius = 2 + 3*(1-cmplx.Abs(at-s.centre)/s.radius)
		}
		if s.Graph.Nodes[n].Drained {
			tooltip += " (drained)"
		}
		if s.Tree != nil {
			tooltip += "  " + s.Tree[n].String()
			if s.Tree[n].Parent == nil {
				radius = 7
				fill = green
			}
		}
		if s.Geocast != nil && slices.Contains(s.Geocast.Covering, n) {
			radius = 6
			fill = orange
		}
		if slices.Contains(s.Ends, n) {
			radius = 7
			fill = blue
		}
		s.circle(at, radius, fill, ink, tooltip)
	}
	if unplaced {
		s.keys = append(s.keys, key{"has no location", func(at complex128) { s.circle(at, 4.5, grey, ink, "") }})
	}
}

func (s *scene) drawFailure() {
	for _, link := range s.Failure.Links {
		points := s.link(link[0], link[1])
		s.cross(points[len(points)/2])
	}
	for _, n := range s.Failure.Nodes {
		s.cross(s.points[n])
	}
	if len(s.Failure.Links)+len(s.Failure.Nodes) > 0 {
		s.keys = append(s.keys, key{"failed", s.cross})
	}
}
