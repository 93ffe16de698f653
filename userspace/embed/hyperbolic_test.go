package embed_test

import (
	"math"
	"math/cmplx"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/embed"
	"github.com/spinney-net/spinney/userspace/topo"
)

func disk(t *testing.T, tree embed.Tree) *embed.Disk {
	d, err := embed.NewDisk(tree)
	fixture.Check(t, err)
	return d
}

// checkGreedy is the proof by exhaustion: on every tree link, the end that is nearer
// to a node in the tree is nearer in the disk.
func checkGreedy(t *testing.T, g *topo.Graph) {
	t.Helper()
	tree := embed.Forest(g, 1)[0]
	d := disk(t, tree)
	reach := make([]embed.Reach, len(tree))
	component, _ := g.Components()
	for to := range tree {
		for n := range tree {
			reach[n] = d.Reach(n, to)
		}
		for n, c := range tree {
			if c.Parent == nil || component[n] != component[to] {
				continue
			}
			near := c.Parent.Node
			far := n
			if c.Holds(tree[to].First) {
				near, far = far, near
			}
			if !reach[near].Less(reach[far]) {
				t.Fatalf("with %d bits, %v is no nearer than %v to %v", d.Precision, &tree[near], &tree[far], &tree[to])
			}
		}
	}
}

func TestTheDiskIsGreedy(t *testing.T) {
	for _, spec := range []string{"star:500", "line:300", "ba:300,1"} {
		checkGreedy(t, fixture.Generate(t, spec))
	}
	for seed := range uint64(50) {
		checkGreedy(t, fixture.Random(t, seed, 40))
	}
}

func TestTheDiskIsGreedyOnTheZoo(t *testing.T) {
	for _, file := range fixture.Corpus(t, "zoo/*.graphml") {
		checkGreedy(t, fixture.Read(t, file))
	}
}

// The paper's equations, in float64, which serves for a small tree.
func TestPointsFollowThePaper(t *testing.T) {
	tree := embed.Forest(fixture.Generate(t, "abilene"), 1)[0]
	d := disk(t, tree)
	for n := range tree {
		z := d.Point(tree.Roots()[0])
		alpha := math.Pi
		beta := 2 * math.Pi
		for _, child := range tree[n].Tuple() {
			for range child - 1 {
				alpha = (alpha + beta) / 2
			}
			beta = (alpha + beta) / 2
			m := (cmplx.Rect(1, alpha) + cmplx.Rect(1, beta)) / 2
			c := 1 / cmplx.Conj(m)
			z = complex(1/math.Pow(cmplx.Abs(m), 2)-1, 0)/cmplx.Conj(z-c) + c
			alpha = (alpha + beta) / 2
		}
		w := d.Point(0)
		distance := math.Acosh(1 + 2*math.Pow(cmplx.Abs(z-w), 2)/(1-math.Pow(cmplx.Abs(z), 2))/(1-math.Pow(cmplx.Abs(w), 2)))
		if cmplx.Abs(z-d.Point(n)) > 1e-9 || n != 0 && math.Abs(distance-d.Distance(n, 0)) > 1e-3 || math.Abs(2*math.Atanh(cmplx.Abs(d.SeenFrom(0, n)))-d.Distance(n, 0)) > 1e-3 {
			t.Errorf("%v lies at %v and %v away, want %v and %v", &tree[n], d.Point(n), d.Distance(n, 0), z, distance)
		}
	}
}

func TestAJoinerMovesNoPoint(t *testing.T) {
	g := fixture.Generate(t, "abilene")
	tree := embed.Forest(g, 1)[0]
	for n := len(tree); n < 40; n++ {
		g = fixture.Graph(t, n+1, append(g.Pairs(), topo.Pair{n * 7 % 13 % n, n})...)
		next := earlier(tree, n+1).Rejoin(g, embed.Forest(g, 1)[0])
		before := disk(t, tree)
		after := disk(t, next)
		for old := range tree {
			if before.Point(old) != after.Point(old) {
				t.Fatalf("node %d moved node %d", n, old)
			}
		}
		tree = next
	}
}
