package lots_test

import (
	"math"
	"testing"

	"github.com/spinney-net/spinney/internal/lots"
)

func upOf(links, mask int) (up []bool) {
	for link := range links {
		up = append(up, mask>>link&1 == 1)
	}
	return up
}

func TestAFailureMovesOnlyTheSharesOfItsLink(t *testing.T) {
	const links = 6
	for mask := range 1 << links {
		for failed := range links {
			for share := range 256 {
				before := lots.Member(share, upOf(links, mask))
				after := lots.Member(share, upOf(links, mask&^(1<<failed)))
				if before != failed && after != before || after == failed || (before < 0) != (mask == 0) {
					t.Fatalf("links %b lose %d: share %d has gone from %d to %d", mask, failed, share, before, after)
				}
			}
		}
	}
}

func TestLinksGetEvenShares(t *testing.T) {
	for links := 2; links <= 16; links++ {
		for _, dead := range []int{0, 1, 1 << (links - 1)} {
			counts := map[int]int{}
			for share := range 256 {
				counts[lots.Member(share, upOf(links, ^dead))]++
			}
			live := links - min(dead, 1)
			for _, count := range counts {
				if len(counts) != live || math.Abs(float64(count*live)/256-1) > 0.1 {
					t.Fatalf("%d links without %b: %v", links, dead, counts)
				}
			}
		}
	}
}
