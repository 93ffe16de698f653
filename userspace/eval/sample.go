package eval

import (
	"maps"
	"math/rand/v2"
	"slices"
)

// choose returns the numbers below all, or a sample of them if they are more than most. They rise.
func choose(all, most int, r *rand.Rand) []int {
	// Floyd's algorithm, which needs no list of all.
	chosen := map[int]bool{}
	for last := max(0, all-most); last < all; last++ {
		n := r.IntN(last + 1)
		if chosen[n] {
			n = last
		}
		chosen[n] = true
	}
	return slices.Sorted(maps.Keys(chosen))
}

// someOf is choose for the items of a list.
func someOf[T any](all []T, most int, r *rand.Rand) (some []T) {
	for _, i := range choose(len(all), most, r) {
		some = append(some, all[i])
	}
	return some
}
