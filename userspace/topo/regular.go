package topo

import "math/rand/v2"

const swapsPerLink = 4 // each moves two, so about one link in 3,000 is never tried

// regular makes a connected random graph in which every node has d neighbours. Pairing ends at
// random seldom avoids parallel links, so it starts from a graph that fits, and swaps ends.
func regular(n, d int, r *rand.Rand) []Link {
	// A ring through every node is never swapped, so the graph stays connected.
	order := r.Perm(n)
	pairs := circulant(n, d)
	swapEnds(pairs, pairs[n:], r)
	links := make([]Link, len(pairs))
	for i, pair := range pairs {
		links[i] = Link{A: order[pair[0]], B: order[pair[1]]}
	}
	return links
}

// circulant links each node of a ring to the d nearest, or for an odd d to one less and the
// node opposite. The ring's own links come first.
func circulant(n, d int) (pairs []Pair) {
	for step := 1; step <= d/2; step++ {
		for node := range n {
			pairs = append(pairs, PairOf(node, (node+step)%n))
		}
	}
	if d%2 == 1 {
		for node := range n / 2 {
			pairs = append(pairs, Pair{node, node + n/2})
		}
	}
	return pairs
}

// swapEnds turns links a-b and c-d into a-d and c-b, which changes no degree, wherever that
// makes no loop and no parallel link. It changes only the loose part of all.
func swapEnds(all, loose []Pair, r *rand.Rand) {
	taken := make(map[Pair]bool, len(all))
	for _, pair := range all {
		taken[pair] = true
	}
	for range swapsPerLink * len(loose) {
		one := &loose[r.IntN(len(loose))]
		other := &loose[r.IntN(len(loose))]
		end := r.IntN(2)
		first := PairOf(one[0], other[end])
		second := PairOf(one[1], other[1-end])
		if first[0] == first[1] || second[0] == second[1] || taken[first] || taken[second] {
			continue
		}
		delete(taken, *one)
		delete(taken, *other)
		taken[first] = true
		taken[second] = true
		*one = first
		*other = second
	}
}
