package eval

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/spinney-net/spinney/userspace/topo"
)

const randomRounds = 20

// A Failure is what is down at one time. A link stands for all that are parallel to it.
type Failure struct {
	Links []topo.Pair
	Nodes []int

	among int // the scenarios from which this one was drawn, if they were counted
}

// Failures makes the scenarios of an experiment on a graph.
type Failures func(g *topo.Graph, r *rand.Rand) []Failure

// ParseFailures understands "none"; "links" and "nodes", which fail each in turn; "links:2" and
// "nodes:2", which fail every two at once, or a sample of 5,000 where there are more;
// and three that fail a share F at once, in several rounds. "random:F" takes any of
// the removable links, "even:F" takes them by the GFR paper's distribution, and
// "nodes:F" takes nodes.
func ParseFailures(spec string) (Failures, error) {
	switch spec {
	case "none":
		return func(*topo.Graph, *rand.Rand) []Failure { return []Failure{{}} }, nil
	case "links":
		return eachLink, nil
	case "nodes":
		return eachNode, nil
	case "links:2":
		return everyTwo(eachLink), nil
	case "nodes:2":
		return everyTwo(eachNode), nil
	}
	kind, number, _ := strings.Cut(spec, ":")
	share, err := strconv.ParseFloat(number, 64)
	if valid := shares[kind] != nil && err == nil && share >= 0 && share <= 1; !valid {
		return nil, fmt.Errorf("%q is not none, links, nodes, links:2, nodes:2, or random:F, even:F or nodes:F with F from 0 to 1", spec)
	}
	return func(g *topo.Graph, r *rand.Rand) (rounds []Failure) {
		for range randomRounds {
			rounds = append(rounds, shares[kind](g, r, share))
		}
		return rounds
	}, nil
}

var shares = map[string]func(g *topo.Graph, r *rand.Rand, share float64) Failure{
	"random": func(g *topo.Graph, r *rand.Rand, share float64) Failure {
		return Failure{Links: first(share, removable(g, r))}
	},
	"even": func(g *topo.Graph, r *rand.Rand, share float64) Failure { return Failure{Links: evenly(g, r, share)} },
	"nodes": func(g *topo.Graph, r *rand.Rand, share float64) Failure {
		return Failure{Nodes: first(share, r.Perm(len(g.Nodes)))}
	},
}

func first[T any](share float64, all []T) []T { return all[:int(math.Round(share*float64(len(all))))] }

func eachLink(g *topo.Graph, _ *rand.Rand) (all []Failure) {
	for _, link := range g.Pairs() {
		all = append(all, Failure{Links: []topo.Pair{link}})
	}
	return all
}

func eachNode(g *topo.Graph, _ *rand.Rand) (all []Failure) {
	for n := range g.Nodes {
		all = append(all, Failure{Nodes: []int{n}})
	}
	return all
}

// removable takes the links in a random order, and lists each whose loss, after
// those before it, would split nothing. They are the ones that Kruskal's
// algorithm rejects when it is given the order backwards.
func removable(g *topo.Graph, r *rand.Rand) (links []topo.Pair) {
	leader := make([]int, len(g.Nodes))
	for n := range leader {
		leader[n] = n
	}
	find := func(n int) int {
		for ; leader[n] != n; n = leader[n] {
			leader[n] = leader[leader[n]]
		}
		return n
	}
	all := g.Pairs()
	r.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	for _, link := range all {
		a := find(link[0])
		b := find(link[1])
		if a != b {
			leader[a] = b
		} else {
			links = append(links, link)
		}
	}
	slices.Reverse(links)
	return links
}
