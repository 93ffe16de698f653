package topo

import "math/rand/v2"

// fabrics has the generators whose graphs have leaves.
var fabrics = map[string]func(a, b int) []int{"clos": closLeaves, "fattree": edgeSwitches}

// clos links each spine to each leaf. The spines come first, as a fat tree's core does.
func clos(spines, leaves int, _ *rand.Rand) (links []Link) {
	for spine := range spines {
		for leaf := range leaves {
			links = append(links, Link{A: spine, B: spines + leaf})
		}
	}
	return links
}

func closLeaves(spines, count int) (leaves []int) {
	for leaf := range count {
		leaves = append(leaves, spines+leaf)
	}
	return leaves
}

func fatTreeSize(k, _ int) (nodes, links int) {
	return onlyIf(k%2 == 0 && k <= 256, 5*k*k/4), k * k * k / 2
}

// fatTree links the switches of a k-ary fat tree: the core first, then each
// pod's aggregation and edge switches.
func fatTree(k, _ int, _ *rand.Rand) (links []Link) {
	half := k / 2
	for pod := range k {
		first := half*half + pod*k
		for up := range half {
			for i := range half {
				links = append(links, Link{A: up*half + i, B: first + up}, Link{A: first + up, B: first + half + i})
			}
		}
	}
	return links
}

func edgeSwitches(k, _ int) (leaves []int) {
	half := k / 2
	for pod := range k {
		for i := range half {
			leaves = append(leaves, half*half+pod*k+half+i)
		}
	}
	return leaves
}
