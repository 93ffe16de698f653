package plan

import (
	"math"
	"math/bits"
	"slices"
)

const noScore = math.MaxInt64

// A tournament keeps the least of the ports' scores as they change. It is a binary tree in
// an array, with the root at 1 and the ports as its leaves.
type tournament []int64

func newTournament(ports int) tournament {
	return slices.Repeat(tournament{noScore}, 2<<bits.Len(uint(max(ports, 1)-1)))
}

func (t tournament) least() int64 { return t[1] }

func (t tournament) set(port int, score int64) {
	at := len(t)/2 + port
	t[at] = score
	for at /= 2; at > 0; at /= 2 {
		t[at] = min(t[2*at], t[2*at+1])
	}
}

// eachWinner visits the ports that have the least score.
func (t tournament) eachWinner(visit func(port int)) { t.eachWinnerUnder(1, visit) }

func (t tournament) eachWinnerUnder(at int, visit func(port int)) {
	switch {
	case t[at] != t.least() || t[at] == noScore:
	case at >= len(t)/2:
		visit(at - len(t)/2)
	default:
		t.eachWinnerUnder(2*at, visit)
		t.eachWinnerUnder(2*at+1, visit)
	}
}
