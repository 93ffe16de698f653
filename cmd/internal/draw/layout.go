package draw

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"

	"github.com/spinney-net/spinney/userspace/topo"
)

// A projection is equirectangular, true to scale in the middle of the network, and
// cut where the network has its widest gap of longitude.
type projection struct{ west, squeeze float64 }

func (p projection) of(at topo.Location) complex128 {
	return complex(math.Mod(at.Lon-p.west+720, 360)*p.squeeze, -at.Lat)
}

// projectionFor fails unless most nodes have a location, and not all the same one.
func projectionFor(g *topo.Graph) (p projection, ok bool) {
	var longitudes []float64
	places := map[topo.Location]bool{}
	latitude := 0.0
	for _, node := range g.Nodes {
		if at := node.Location; at != nil {
			longitudes = append(longitudes, at.Lon)
			latitude += at.Lat
			places[*at] = true
		}
	}
	if 2*len(longitudes) <= len(g.Nodes) || len(places) < min(3, len(g.Nodes)) {
		return p, false
	}
	slices.Sort(longitudes)
	widest := 0.0
	previous := longitudes[len(longitudes)-1] - 360
	for _, lon := range longitudes {
		if lon-previous > widest {
			widest = lon - previous
			p.west = (lon + previous) / 2
		}
		previous = lon
	}
	p.squeeze = max(0.2, math.Cos(latitude/float64(len(longitudes))*math.Pi/180))
	return p, true
}

// onMap puts a node that has no location amid its neighbours.
func onMap(g *topo.Graph, p projection) []complex128 {
	points := make([]complex128, len(g.Nodes))
	some := g.Nodes[slices.IndexFunc(g.Nodes, func(n topo.Node) bool { return n.Location != nil })]
	for n, node := range g.Nodes {
		points[n] = p.of(*some.Location)
		if node.Location != nil {
			points[n] = p.of(*node.Location)
		}
	}
	for range 200 {
		for n, node := range g.Nodes {
			if neighbours := g.Neighbours(n); node.Location == nil && len(neighbours) > 0 {
				points[n] = 0
				for _, m := range neighbours {
					points[n] += scaled(points[m], 1/float64(len(neighbours)))
				}
			}
		}
	}
	return points
}

// byLinks makes the distance between any two nodes as near as it can to their hops,
// by stochastic gradient descent on the stress (Zheng, Pawar and Goodman, 2019).
func byLinks(g *topo.Graph) []complex128 {
	type term struct {
		a, b int32
		hops float64
	}
	var terms []term
	random := rand.New(rand.NewPCG(1, 0))
	points := make([]complex128, len(g.Nodes))
	longest := 1.0
	for a := range points {
		points[a] = complex(random.Float64(), random.Float64())
		hops, _ := g.Distances(a)
		for b := range a {
			terms = append(terms, term{int32(a), int32(b), float64(hops[b])})
			longest = max(longest, float64(hops[b]))
		}
	}
	const rounds, lastStep = 40, 0.05
	random.Shuffle(len(terms), func(i, j int) { terms[i], terms[j] = terms[j], terms[i] })
	for round := range rounds {
		step := longest * longest * math.Pow(lastStep/longest/longest, float64(round)/(rounds-1))
		for _, t := range terms {
			if t.hops < 0 { // in different components
				t.hops = 1 + longest/2
			}
			apart := points[t.a] - points[t.b]
			length := max(cmplx.Abs(apart), 1e-9)
			move := scaled(apart, min(1, step/t.hops/t.hops)*(length-t.hops)/2/length)
			points[t.a] -= move
			points[t.b] += move
		}
	}
	return lengthways(points)
}

// lengthways turns points so that their longest axis is level.
func lengthways(points []complex128) []complex128 {
	var mean, moment complex128
	for _, at := range points {
		mean += scaled(at, 1/float64(len(points)))
	}
	for _, at := range points {
		moment += (at - mean) * (at - mean)
	}
	for n := range points {
		points[n] = (points[n] - mean) * cmplx.Rect(1, -cmplx.Phase(moment)/2)
	}
	return points
}

// A box has its least and its greatest corner.
type box struct{ low, high complex128 }

func boxRound(points ...complex128) box {
	b := box{points[0], points[0]}
	for _, at := range points {
		b.low = complex(min(real(b.low), real(at)), min(imag(b.low), imag(at)))
		b.high = complex(max(real(b.high), real(at)), max(imag(b.high), imag(at)))
	}
	return b
}

func (b box) meets(other box) bool {
	across := real(b.low) < real(other.high) && real(other.low) < real(b.high)
	down := imag(b.low) < imag(other.high) && imag(other.low) < imag(b.high)
	return across && down
}

// typicalGap is the median distance from a point to the nearest that is elsewhere.
func typicalGap(points []complex128) float64 {
	gaps := slices.Repeat([]float64{math.Inf(1)}, len(points))
	for a := range points {
		for b := range points {
			if apart := cmplx.Abs(points[a] - points[b]); apart > 1e-6 {
				gaps[a] = min(gaps[a], apart)
			}
		}
	}
	slices.Sort(gaps)
	return gaps[len(gaps)/2]
}

// separate pushes apart the points that are nearer than gap, as the nodes of one city are.
func separate(points []complex128, gap float64) {
	crowded := true
	for round := 0; round < 60 && crowded; round++ {
		crowded = false
		for a := range points {
			for b := range a {
				apart := points[a] - points[b]
				if math.Abs(real(apart)) < gap && cmplx.Abs(apart) < 0.95*gap {
					push := scaled(unit(apart+cmplx.Rect(0.01, float64(a))), (gap-cmplx.Abs(apart))/2)
					points[a] += push
					points[b] -= push
					crowded = true
				}
			}
		}
	}
}
