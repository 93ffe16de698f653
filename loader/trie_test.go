package loader

import (
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
)

func TestPrefixesThatComeAndGoLeakNothing(t *testing.T) {
	var networks Networks
	random := rand.New(rand.NewPCG(1, 0))
	var held []netip.Prefix
	for range 100_000 {
		bytes := [16]byte{0x20, 1, 0xd, 0xb8, byte(random.IntN(3)), byte(random.Uint32()), byte(random.Uint32()), 15: byte(random.Uint32())}
		held = append(held, netip.PrefixFrom(netip.AddrFrom16(bytes), 40+random.IntN(89)))
		fixture.Check(t, networks.Put(held[len(held)-1], 1))
		if len(held) > 20 {
			networks.Delete(held[0])
			held = held[1:]
		}
	}
	for _, prefix := range held {
		networks.Delete(prefix)
	}
	if chunks := len(networks.trie.chunks); chunks > 2 || *networks.trie.block(1) != (block{}) {
		t.Errorf("%d chunks, and the root is %v", chunks, networks.trie.block(1))
	}
}
