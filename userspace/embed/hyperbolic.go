package embed

import (
	"cmp"
	"fmt"
	"math"
	"math/big"
	"slices"
)

// A deeper or wider tree would take minutes to embed.
const maxHalvings = 1 << 13

// A Disk is the online embedding of a tree in the Poincaré disk (Cvetkovski and
// Crovella, figure 1). A node's point follows from its tuple alone, so a node that
// joins moves no other. Greedy routing on hyperbolic distance always delivers.
type Disk struct {
	Precision uint // in bits
	points    []point
	rims      []*big.Float // 1 - |point|^2
}

// NewDisk embeds a tree. Every child halves an angle, so it works out first how
// many bits the smallest needs.
func NewDisk(t Tree) (*Disk, error) {
	order := preorder(t)
	children := make([][]int, len(t))
	halvings := make([]int, len(t))
	most := 0
	for _, n := range order {
		if parent := t[n].Parent; parent != nil {
			halvings[n] = halvings[parent.Node] + t[n].Child + 1
			children[parent.Node] = append(children[parent.Node], n)
			most = max(most, halvings[n])
		}
	}
	if most > maxHalvings {
		return nil, fmt.Errorf("the hyperbolic embedding would halve an angle %d times, and the limit is %d",
			most, maxHalvings)
	}
	// Points come as near to the rim as the square of their angle, and two distances
	// can differ by as little again.
	d := &Disk{Precision: uint(4*most + 128), points: make([]point, len(t)), rims: make([]*big.Float, len(t))}
	free := make([]arc, len(t))
	for _, n := range order {
		if t[n].Parent == nil {
			// The lower half of the rim, and a point inside the paper's triangle OAB.
			d.points[n] = d.point(-0.3, -0.1)
			free[n] = arc{d.point(-1, 0), d.point(1, 0)}
		}
		d.rims[n] = sub(d.point(1, 0).x, d.points[n].norm())
		slices.SortFunc(children[n], func(a, b int) int { return cmp.Compare(t[a].Child, t[b].Child) })
		given := arc{}
		taken := 0
		for _, child := range children[n] {
			for ; taken < t[child].Child; taken++ {
				given, free[n] = free[n].halves()
			}
			d.points[child] = given.reflect(d.points[n])
			_, free[child] = given.halves()
		}
		free[n] = arc{}
	}
	return d, nil
}

func (d *Disk) point(x, y float64) point {
	return point{big.NewFloat(x).SetPrec(d.Precision), big.NewFloat(y).SetPrec(d.Precision)}
}

// An arc of the rim runs anticlockwise between two ideal points, over half of it at most.
type arc struct{ a, b point }

func (c arc) halves() (first, second arc) {
	chord := c.b.minus(c.a)
	normal := point{chord.y, new(big.Float).Neg(chord.x)}
	middle := normal.over(new(big.Float).Sqrt(normal.norm()))
	return arc{c.a, middle}, arc{middle, c.b}
}

// reflect mirrors a point in the geodesic between the arc's ends: equations 3 and 4.
func (c arc) reflect(p point) point {
	sum := c.a.plus(c.b)
	centre := sum.plus(sum).over(sum.norm())
	radius2 := c.a.minus(centre).norm()
	offset := p.minus(centre)
	return centre.plus(offset.over(new(big.Float).Quo(offset.norm(), radius2)))
}

// A Reach orders nodes by their hyperbolic distance to one destination.
type Reach struct {
	offset point
	rim    *big.Float
	log    float64 // of the part of equation 1 that varies
}

// Reach returns how far a node is from another.
func (d *Disk) Reach(from, to int) Reach {
	r := Reach{offset: d.points[from].minus(d.points[to]), rim: d.rims[from]}
	r.log = log2(r.offset.rough().norm()) - log2(r.rim)
	return r
}

// Less reports whether r is nearer. It uses every bit only where it must.
func (r Reach) Less(other Reach) bool {
	if math.Abs(r.log-other.log) > 1e-9 {
		return r.log < other.log
	}
	return mul(r.offset.norm(), other.rim).Cmp(mul(other.offset.norm(), r.rim)) < 0
}

// Distance is the hyperbolic distance between two nodes, equation 1.
func (d *Disk) Distance(a, b int) float64 {
	const large = 60 // beyond which acosh(x) is ln(2x)
	exponent := 1 + d.Reach(a, b).log - log2(d.rims[b])
	if exponent > large {
		return (exponent + 1) * math.Ln2
	}
	return math.Acosh(1 + math.Exp2(exponent))
}

// Point returns where a node lies, rounded.
func (d *Disk) Point(n int) complex128 { return d.points[n].complex() }

// SeenFrom returns where a node lies once the disk has been moved, keeping all
// distances, so that another node is at its centre.
func (d *Disk) SeenFrom(centre, n int) complex128 {
	z := d.points[n]
	c := d.points[centre]
	below := d.point(1, 0).minus(c.conjugate().times(z))
	return z.minus(c).times(below.conjugate()).over(below.norm()).complex()
}
