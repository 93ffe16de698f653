package bpf_test

import (
	"testing"

	"github.com/spinney-net/spinney/bpf"
)

func TestSlots(t *testing.T) {
	for members := 1; members <= 10; members++ {
		for live := range 1 << members {
			up := make([]bool, members)
			shares := map[uint8]int{}
			liveCount := 0
			for i := range up {
				up[i] = live>>i&1 == 1
				if up[i] {
					liveCount++
				}
			}
			for slot, member := range bpf.Slots(up) {
				shares[member]++
				if (member == bpf.NoMember) != (live == 0) || live != 0 && !up[member] || up[slot%members] && int(member) != slot%members {
					t.Fatalf("%v: slot %d has member %d", up, slot, member)
				}
			}
			if members <= bpf.BundleSlots && live != 0 && len(shares) != liveCount {
				t.Fatalf("%v: a live link is idle in %v", up, shares)
			}
		}
	}
}
