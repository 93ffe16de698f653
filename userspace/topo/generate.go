package topo

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// ErrNotGenerator is Generate's answer to a spec that names no generator, and
// so may be the name of a file.
var ErrNotGenerator = errors.New("not the name of a generator")

const maxWaxman = 20_000 // its cost is quadratic

type generator struct {
	form      string
	separator string
	// size returns the nodes and links that the numbers ask for, or 0 nodes if
	// they make no sense.
	size  func(a, b int) (nodes, links int)
	links func(a, b int, r *rand.Rand) []Link
}

var generators = map[string]generator{
	"line":    {"line:N", "", func(n, _ int) (int, int) { return n, n }, line},
	"ring":    {"ring:N, with N at least 3", "", func(n, _ int) (int, int) { return onlyIf(n >= 3, n), n }, ring},
	"star":    {"star:N", "", func(n, _ int) (int, int) { return n, n }, star},
	"grid":    {"grid:WxH", "x", func(w, h int) (int, int) { return w * h, 2 * w * h }, grid},
	"fattree": {"fattree:K, with K even and at most 256", "", fatTreeSize, fatTree},
	"clos":    {"clos:SPINESxLEAVES", "x", func(s, l int) (int, int) { return onlyIf(s > 0, s+l), s * l }, clos},
	"torus": {
		"torus:WxH, with both at least 3", "x",
		func(w, h int) (int, int) { return onlyIf(min(w, h) >= 3, w*h), 2 * w * h }, torus,
	},
	"regular": {
		"regular:NODES,DEGREE, with a degree from 2 to NODES-1, and one of the two even", ",",
		func(n, d int) (int, int) { return onlyIf(d >= 2 && d < n && n*d%2 == 0, n), n * d / 2 }, regular,
	},
	"ba": {
		"ba:NODES,LINKS_PER_NODE, with more nodes than links per node", ",",
		func(n, m int) (int, int) { return onlyIf(m < n, n), n * m }, barabasiAlbert,
	},
	"gnm": {
		"gnm:NODES,LINKS, with at most half the links of a full mesh", ",",
		func(n, m int) (int, int) { return onlyIf(m <= n*(n-1)/4, n), m }, uniform,
	},
	"waxman": {
		"waxman:NODES,LINKS, with at most 20000 nodes and from NODES-1 links up to a full mesh", ",",
		func(n, m int) (int, int) { return onlyIf(n <= maxWaxman && m >= n-1 && m <= n*(n-1)/2, n), m }, waxman,
	},
}

func onlyIf(valid bool, nodes int) int {
	if valid {
		return nodes
	}
	return 0
}

// Generate builds "abilene" or a generated topology such as "ba:500,3", "waxman:32,64", "gnm:50,75",
// "regular:64,4", "ring:N", "line:N", "star:N", "grid:WxH", "torus:WxH", "clos:SxL" or "fattree:K".
func Generate(spec string, seed uint64) (*Graph, error) {
	if spec == "abilene" {
		return abilene()
	}
	kind, numbers, colon := strings.Cut(spec, ":")
	gen, known := generators[kind]
	if !known || !colon {
		return nil, ErrNotGenerator
	}
	first := numbers
	second := "1"
	if gen.separator != "" {
		first, second, _ = strings.Cut(numbers, gen.separator)
	}
	a, errA := strconv.ParseUint(first, 10, 31)
	b, errB := strconv.ParseUint(second, 10, 31)
	count, links := gen.size(int(a), int(b))
	if errA != nil || errB != nil || b == 0 || count == 0 {
		return nil, fmt.Errorf("%q is not of the form %s", spec, gen.form)
	}
	if count > maxNodes || links > maxLinks {
		return nil, fmt.Errorf("%q is too large: the limit is %d nodes and %d links", spec, maxNodes, maxLinks)
	}
	nodes := make([]Node, count)
	for n := range nodes {
		nodes[n].Name = strconv.Itoa(n)
	}
	g, err := New(nodes, gen.links(int(a), int(b), rand.New(rand.NewPCG(seed, 0))))
	if leaves := fabrics[kind]; err == nil && leaves != nil {
		g.Leaves = leaves(int(a), int(b))
	}
	return g, err
}

func line(n, _ int, _ *rand.Rand) []Link { return grid(n, 1, nil) }

func ring(n, _ int, _ *rand.Rand) []Link { return append(grid(n, 1, nil), Link{A: n - 1, B: 0}) }

func star(n, _ int, _ *rand.Rand) (links []Link) {
	for leaf := 1; leaf < n; leaf++ {
		links = append(links, Link{A: 0, B: leaf})
	}
	return links
}

func grid(width, height int, _ *rand.Rand) (links []Link) {
	for n := range width * height {
		if (n+1)%width != 0 {
			links = append(links, Link{A: n, B: n + 1})
		}
		if n+width < width*height {
			links = append(links, Link{A: n, B: n + width})
		}
	}
	return links
}

func torus(width, height int, _ *rand.Rand) []Link {
	links := grid(width, height, nil)
	for row := range height {
		links = append(links, Link{A: row*width + width - 1, B: row * width})
	}
	for column := range width {
		links = append(links, Link{A: (height-1)*width + column, B: column})
	}
	return links
}

// barabasiAlbert grows a star by preferential attachment, m links a node.
func barabasiAlbert(n, m int, r *rand.Rand) []Link {
	links := slices.Grow(star(m+1, 0, nil), m*(n-m-1))
	chosenBy := make([]int, n)
	for node := m + 1; node < n; node++ {
		for old := len(links); len(links) < old+m; {
			// A random end of a random link is a node chosen by its degree.
			l := links[r.IntN(old)]
			if target := [2]int{l.A, l.B}[r.IntN(2)]; chosenBy[target] != node {
				chosenBy[target] = node
				links = append(links, Link{A: target, B: node})
			}
		}
	}
	return links
}

// uniform picks m different pairs, as Erdős and Rényi do. It may leave the graph in pieces.
func uniform(n, m int, r *rand.Rand) (links []Link) {
	for taken := map[Pair]bool{}; len(links) < m; {
		if pair := PairOf(r.IntN(n), r.IntN(n)); pair[0] != pair[1] && !taken[pair] {
			taken[pair] = true
			links = append(links, Link{A: pair[0], B: pair[1]})
		}
	}
	return links
}

// waxman places nodes in a square one by one, and links each to earlier ones
// with a chance that falls with distance. So the graph is connected.
func waxman(n, m int, r *rand.Rand) (links []Link) {
	const beta = 0.2 // of the square's diagonal
	x := make([]float64, n)
	y := make([]float64, n)
	weights := make([]float64, n)
	for node := range n {
		x[node] = r.Float64()
		y[node] = r.Float64()
		for old := range node {
			weights[old] = math.Exp(-math.Hypot(x[node]-x[old], y[node]-y[old]) / (beta * math.Sqrt2))
		}
		// An even share of the links left, which the later nodes can always carry.
		share := min(node, (m-len(links)+n-node-1)/(n-node))
		for range share {
			old := weightedChoice(weights[:node], r)
			weights[old] = 0
			links = append(links, Link{A: old, B: node})
		}
	}
	return links
}

func weightedChoice(weights []float64, r *rand.Rand) (choice int) {
	total := 0.0
	for i, weight := range weights {
		total += weight
		if weight > 0 && r.Float64()*total <= weight {
			choice = i
		}
	}
	return choice
}
