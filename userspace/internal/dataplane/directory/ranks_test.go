package directory

import (
	"slices"
	"testing"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

func TestRankComesBeforeDistance(t *testing.T) {
	b := newBench(Policy{MaxPrefixes: 1}, 0, 1, 2, 3, 3, 9)
	offer := func(gateway ids.Host, rank cidr.Rank) {
		b.Apply(Change{Gateway: gateway, Added: []cidr.Key{network(0)}, Rank: func(cidr.Key) cidr.Rank { return rank }})
	}
	offer(1, cidr.Unfit|cidr.Backup)
	offer(2, cidr.Unfit)
	offer(3, cidr.Backup)
	offer(4, cidr.Backup)
	offer(5, 0)
	dead := map[ids.Host]bool{}
	for _, want := range [][]int{{5, -1}, {3, 4}, {4, -1}, {2, -1}, {1, -1}, {5, -1}} {
		b.SetDead(dead)
		if got := b.slots(network(0)); !slices.Equal(got[:2], want) || !b.Watched(b.view)[ids.Host(want[0])] {
			t.Fatalf("with %v dead it chooses %v, and watches %v", dead, got[:2], b.Watched(b.view))
		}
		dead[ids.Host(want[0])] = true
	}
	offer(0, cidr.Backup)
	if got := b.slots(network(0))[0]; got != 0 || b.routed[network(0)] {
		t.Errorf("a backup sends its own packets to %d", got)
	}
}
