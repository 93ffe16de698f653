package livemap

import (
	"slices"
	"time"

	"github.com/spinney-net/spinney/cmd/internal/draw"
	"github.com/spinney-net/spinney/userspace/topo"
)

// follow makes the snapshot that comes after another.
func follow(last snapshot, r Reading, now time.Time) (snapshot, error) {
	before := last.frame
	nodes, err := place(r.Graph, before.Nodes)
	if err != nil {
		return snapshot{}, err
	}
	states := r.nodeStates()
	for i, n := range nodes {
		nodes[i].State = states[n.Name]
	}
	f := frame{
		Troubles: r.troubles(),
		Title:    r.Title,
		Epoch:    r.Plan.Epoch,
		Trees:    len(r.Plan.Embedding),
		Drawing:  before.Drawing,
		Nodes:    nodes,
		Links:    linksOf(r),
	}
	addTrends(f.Links, before.Links, now.Sub(last.at))
	sameLinks := slices.EqualFunc(f.Links, before.Links, func(a, b link) bool { return a.ends() == b.ends() })
	sameNodes := slices.EqualFunc(f.Nodes, before.Nodes, func(a, b node) bool { return a.Name == b.Name && a.X == b.X && a.Y == b.Y })
	if !sameLinks || !sameNodes {
		f.Drawing++
	}
	var happened []string
	isFirstSurvey := r.picture != nil && last.reading.picture == nil // what it finds is no change
	if !last.at.IsZero() && !isFirstSurvey {
		happened = changes(before, f, states)
	}
	f.Events = withEvents(before.Events, now, happened)
	return snapshot{reading: r, frame: f, at: now}, nil
}

// place moves no node unless one has joined, so that a failure does not reshuffle the picture.
func place(g *topo.Graph, before []node) ([]node, error) {
	nodes := []node{}
	placed := map[string]node{}
	for _, n := range before {
		placed[n.Name] = n
	}
	names := namesOf(g)
	for _, name := range names {
		if n, known := placed[name]; known {
			nodes = append(nodes, n)
		}
	}
	if len(nodes) == len(names) {
		return nodes, nil
	}
	points, err := draw.Places(g)
	nodes = nodes[:0]
	for n, at := range points {
		nodes = append(nodes, node{Name: names[n], X: real(at), Y: imag(at)})
	}
	return nodes, err
}
