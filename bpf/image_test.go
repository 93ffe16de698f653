package bpf_test

import (
	"testing"

	"github.com/spinney-net/spinney/bpf"
)

func TestSlots(t *testing.T) {
	for members := 1; members <= 10; members++ {
		for live := range 1 << members {
			up, shares, liveCount := make([]bool, members), map[uint8]int{}, 0
			for i := range up {
				if up[i] = live>>i&1 == 1; up[i] {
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
