package eval

import (
	"math/rand/v2"
	"slices"

	"github.com/spinney-net/spinney/userspace/topo"
)

const mostDoubles = 5000 // every two of 100

// everyTwo fails two of some single failures at once, in every way or in a sample of the ways.
func everyTwo(each Failures) Failures {
	return func(g *topo.Graph, r *rand.Rand) (doubles []Failure) {
		singles := each(g, r)
		ways := len(singles) * (len(singles) - 1) / 2
		// The ways are numbered 0-1, 0-2, 1-2, 0-3 and so on, and the numbers rise.
		later := 1
		before := 0 // the ways among the singles before later
		for _, way := range choose(ways, mostDoubles, r) {
			for way >= before+later {
				before += later
				later++
			}
			double := singles[way-before].and(singles[later])
			double.among = ways
			doubles = append(doubles, double)
		}
		return doubles
	}
}

func (f Failure) and(other Failure) Failure {
	return Failure{Links: slices.Concat(f.Links, other.Links), Nodes: slices.Concat(f.Nodes, other.Nodes)}
}

// possible counts the scenarios of which these may be a sample.
func possible(failures []Failure) int {
	if len(failures) == 0 {
		return 0
	}
	return max(len(failures), failures[0].among)
}
