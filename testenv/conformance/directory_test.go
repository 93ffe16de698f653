package conformance

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/wire"
)

const (
	setCount = 60
	noSet    = -1
)

// A sorter is the hub of a star, in which each set and each host has a leaf.
type sorter struct {
	twin
	networks *loader.Networks
	sets     map[uint32]int // by position
}

func newSorter(t *testing.T, hosts ...netip.Addr) sorter {
	b := newBench(t)
	p := fixture.Plan(t, fixture.Generate(t, "star:61"), plan.Options{})
	s := sorter{networks: &loader.Networks{}, sets: map[uint32]int{}}
	t.Cleanup(s.networks.Close)
	directory := loader.Directory{Networks: s.networks, Sets: setCount}
	for set := range setCount {
		directory.Gateways = append(directory.Gateways, wire.AppendLabels(nil, p.Labels(set+1)))
		s.sets[p.Labels(set + 1)[0].Position] = set
	}
	for i, host := range hosts {
		directory.Hosts = append(directory.Hosts, loader.Entry{
			Prefix: netip.PrefixFrom(host, host.BitLen()),
			Labels: directory.Gateways[i%setCount],
		})
	}
	image, _ := p.Table(0).Image()
	f, err := b.kernel.LoadWith(image, directory)
	fixture.Check(t, err)
	b.loaded[image.Shape()] = f
	for set := range setCount {
		var choice bpf.Choice
		for slot := range choice.Gateways {
			choice.Gateways[slot] = uint32(set + 1)
		}
		f.SetChoice(set, choice)
	}
	s.twin = b.twin(p, 0, allUp, false)
	return s
}

// setOf sends a real packet.
func (s sorter) setOf(to netip.Addr) int {
	_, out, err := loader.Run(s.xdp.Ingress, frame.UDP(netip.AddrPortFrom(to, 1), netip.AddrPortFrom(to, 9), nil))
	fixture.Check(s, err)
	if frame.Type(out) != wire.EtherType {
		return noSet
	}
	return s.sets[binary.BigEndian.Uint32(out[frame.EthernetSize+wire.FixedSize:])]
}

// near returns a unicast address that has the first bits of another, so that prefixes nest and part at every depth.
func nearTo(random *rand.Rand, addr netip.Addr) netip.Addr {
	bytes := addr.AsSlice()
	for range random.IntN(3) {
		bit := 1 + random.IntN(addr.BitLen()-1)
		bytes[bit/8] ^= 0x80 >> (bit % 8)
	}
	addr, _ = netip.AddrFromSlice(bytes)
	return addr
}

func TestTheDirectoryAgreesWithASearchOfEveryPrefix(t *testing.T) {
	s := newSorter(t)
	random := rand.New(rand.NewPCG(1, 0))
	held := map[netip.Prefix]int{}
	var known []netip.Prefix
	addrs := []netip.Addr{addr("10.1.2.3"), addr("2001:db8::1"), addr("a01:203::")} // the last has the bytes of the first
	for round := range 6000 {
		some := nearTo(random, addrs[random.IntN(len(addrs))])
		addrs = append(addrs, some)
		prefix := netip.PrefixFrom(some, random.IntN(some.BitLen()+1)).Masked()
		if len(known) > 0 && random.IntN(10) < []int{3, 9}[round/1000%2] { // it grows and shrinks in turn
			prefix = known[random.IntN(len(known))]
			if random.IntN(8) > 0 {
				s.networks.Delete(prefix)
				delete(held, prefix)
				prefix = netip.Prefix{}
			}
		}
		if prefix.IsValid() {
			held[prefix] = random.IntN(setCount)
			known = append(known[max(0, len(known)-400):], prefix)
			fixture.Check(t, s.networks.Put(prefix, uint32(held[prefix])))
		}
		for _, to := range []netip.Addr{some, nearTo(random, known[random.IntN(len(known))].Addr()), addrs[random.IntN(len(addrs))]} {
			want := noSet
			longest := -1
			for prefix, set := range held {
				if prefix.Contains(to) && prefix.Bits() > longest {
					want = set
					longest = prefix.Bits()
				}
			}
			if got := s.setOf(to); got != want {
				t.Fatalf("in round %d, %s leads to %d, and a /%d has it in %d", round, to, got, longest, want)
			}
		}
	}
}

func TestPrefixesChangeRoundAFlow(t *testing.T) {
	s := newSorter(t)
	stable := map[string]int{"10.1.2.0/24": 1, "10.0.0.0/8": 2, "2001:db8:1:2::/64": 3}
	for prefix, set := range stable {
		fixture.Check(t, s.networks.Put(netip.MustParsePrefix(prefix), uint32(set)))
	}
	flows := map[netip.Addr]int{addr("10.1.2.3"): 1, addr("10.7.7.7"): 2, addr("2001:db8:1:2::3"): 3}
	done := make(chan error, 1)
	go func() { // the trie grows, and its tables part, join and are used again
		random := rand.New(rand.NewPCG(1, 0))
		var others []netip.Prefix
		var err error
		for round := 0; round < 60_000 && err == nil; round++ {
			to := []netip.Addr{addr("10.1.2.3"), addr("10.7.7.7"), addr("2001:db8:1:2::3")}[round%3]
			prefix := netip.PrefixFrom(nearTo(random, nearTo(random, to)), 25+random.IntN(to.BitLen()-24))
			if !prefix.Contains(addr("10.1.2.3")) && !prefix.Contains(addr("10.7.7.7")) && !prefix.Contains(addr("2001:db8:1:2::3")) {
				others = append(others, prefix)
				err = s.networks.Put(prefix, 9)
			}
			for len(others) > 0 && round%1000 > 990 {
				s.networks.Delete(others[0])
				others = others[1:]
			}
		}
		done <- err
	}()
	for len(done) == 0 {
		for to, want := range flows {
			if got := s.setOf(to); got != want {
				t.Errorf("%s went to %d", to, got)
			}
		}
	}
	fixture.Check(t, <-done)
}

func TestEveryNodesAddressIsFound(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var hosts []netip.Addr
	for i := range 3000 { // scattered, so that some share a hash
		hosts = append(hosts, netip.AddrFrom4([4]byte{10, byte(random.Uint32()), byte(i >> 8), byte(i)}))
		hosts = append(hosts, netip.AddrFrom16([16]byte{0xfd, 5: byte(random.Uint32()), 9: byte(i >> 8), 15: byte(i)}))
	}
	s := newSorter(t, hosts[:4000]...)
	for i, host := range hosts {
		if got := s.setOf(host); i < 4000 && got != i%setCount || i >= 4000 && got != noSet {
			t.Fatalf("host %d, at %s, went to %d", i, host, got)
		}
	}
}
