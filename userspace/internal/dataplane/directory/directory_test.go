package directory

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A bench is a directory with one view, and a kernel of maps.
type bench struct {
	*Directory
	view    *View
	trie    map[netip.Prefix]uint32
	choices map[int]bpf.Choice
	routed  map[cidr.Key]bool
}

func (b *bench) Put(prefix netip.Prefix, set uint32) error {
	b.trie[prefix] = set
	return nil
}

func (b *bench) Delete(prefix netip.Prefix) {
	delete(b.trie, prefix)
}

// newBench numbers the gateways from 0, which is the node itself.
func newBench(policy Policy, distances ...float64) *bench {
	b := &bench{trie: map[netip.Prefix]uint32{}, choices: map[int]bpf.Choice{}, routed: map[cidr.Key]bool{}}
	b.Directory = New(Config{
		Policy:  policy,
		Kernel:  b,
		MaxSets: 100,
		Route:   func(key cidr.Key, wanted bool) { b.routed[key] = wanted },
		Chosen:  func() {},
	})
	b.view = &View{Gateways: map[ids.Host]Gateway{}, Write: func(set int, c bpf.Choice) { b.choices[set] = c }}
	for n, distance := range distances {
		b.view.Gateways[ids.Host(n)] = Gateway{ID: ids.Host(n), Name: string(rune('a' + n)), Distance: distance, Number: n}
	}
	b.Attach(b.view)
	return b
}

// slots returns the gateway of each slot of flows, or -1.
func (b *bench) slots(key cidr.Key) (gateways [32]int) {
	set, found := b.trie[key.Prefix()]
	for slot := range gateways {
		gateways[slot] = -1
		if found {
			gateways[slot] = int(b.choices[int(set)].Gateways[slot]) - 1
		}
	}
	return gateways
}

func network(n int) cidr.Key {
	return cidr.Of(netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(n)}), 16))
}

func TestEveryPrefixGoesToItsNearestLiveGateways(t *testing.T) {
	distances := []float64{0, 1, 2, 2, 2, 3}
	r := rand.New(rand.NewPCG(1, 0))
	b := newBench(Policy{MaxPrefixes: 100}, distances...)
	var behind [8][6]bool
	dead := map[ids.Host]bool{}
	for range 5000 {
		n := r.IntN(len(behind))
		gateway := r.IntN(len(distances))
		switch keys := []cidr.Key{network(n)}; {
		case r.IntN(4) == 0 && gateway > 0:
			dead[ids.Host(gateway)] = !dead[ids.Host(gateway)]
			b.SetDead(dead)
		case behind[n][gateway]:
			b.Announce(ids.Host(gateway), nil, keys)
			behind[n][gateway] = false
		default:
			b.Announce(ids.Host(gateway), keys, nil)
			behind[n][gateway] = true
		}
		for n, has := range behind {
			var all, live []int
			for g := range distances {
				if has[g] {
					all = append(all, g)
				}
				if has[g] && !dead[ids.Host(g)] {
					live = append(live, g)
				}
			}
			if live == nil {
				live = all
			}
			want := slices.DeleteFunc(slices.Clone(live), func(g int) bool { return distances[g] > distances[live[0]] })
			slots := b.slots(network(n))
			got := slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(slots[:]))), func(g int) bool {
				return g < 0
			})
			if !slices.Equal(got, want) || b.routed[network(n)] != (all != nil && !has[0]) {
				t.Fatalf("behind %v with %v dead: %v, routed %v", all, dead, slots, b.routed[network(n)])
			}
		}
	}
}

func TestADeathTakesOnlyThatGatewayOut(t *testing.T) {
	b := newBench(Policy{MaxPrefixes: 1}, 0, 2, 2, 2, 9)
	for gateway := range ids.Host(4) {
		b.Announce(1+gateway, []cidr.Key{network(0)}, nil)
	}
	b.SetDead(map[ids.Host]bool{2: true})
	before := b.slots(network(0))
	if !slices.Equal(before[:3], []int{1, 3, -1}) {
		t.Fatalf("the choice is %v", before)
	}
	if watched := b.Watched(b.view); len(watched) != 3 || watched[4] {
		t.Errorf("it watches %v", watched)
	}
	b.Announce(2, nil, []cidr.Key{network(0)})
	if b.slots(network(0)) != before {
		t.Errorf("its withdrawal made %v of %v", b.slots(network(0)), before)
	}
}

func TestSetsThatFoundNoRoomGetItLater(t *testing.T) {
	b := newBench(Policy{MaxPrefixes: 200}, make([]float64, 121)...)
	for n := 1; n <= 120; n++ {
		b.Announce(ids.Host(n), []cidr.Key{network(n)}, nil)
	}
	if c := b.Counts(); c.Prefixes != 99 || c.Refused != 21 {
		t.Fatalf("%+v", c)
	}
	for n := 1; n <= 30; n++ {
		b.Announce(ids.Host(n), nil, []cidr.Key{network(n)})
	}
	for n := 31; n <= 120; n++ {
		if got := b.slots(network(n))[0]; got != n {
			t.Errorf("the prefix of %d goes to %d", n, got)
		}
	}
}

func TestWhatIsRefusedWaitsForRoom(t *testing.T) {
	b := newBench(Policy{MaxPrefixes: 2, Accept: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/14")}}, 0, 1)
	b.Announce(1,
		[]cidr.Key{network(0), network(1), network(2), network(4), cidr.Of(netip.MustParsePrefix("10.0.0.0/8"))}, nil)
	if c := b.Counts(); c.Prefixes != 2 || c.Refused != 1 || c.Filtered != 2 || c.Trouble == nil {
		t.Errorf("%+v", c)
	}
	b.Announce(1, nil, []cidr.Key{network(0), network(4)})
	if c := b.Counts(); c != (Counts{Prefixes: 2, Filtered: 1}) || b.slots(network(2))[0] != 1 {
		t.Errorf("%+v", c)
	}
}

func TestTheWatchFindsADeathSoonAndAReturnLate(t *testing.T) {
	for _, roundTrip := range []time.Duration{time.Millisecond, 300 * time.Millisecond} {
		w := Watch{Interval: 20 * time.Millisecond}
		w.Follow(map[ids.Host]bool{7: true})
		var now time.Duration
		var arrivals []time.Duration
		// until runs the watch for a minute, or until its verdict changes.
		until := func(answers func() bool) time.Duration {
			began := now
			was := w.Dead()[7]
			for ; now < began+time.Minute && w.Dead()[7] == was; now += w.Interval {
				for ; len(arrivals) > 0 && arrivals[0] <= now; arrivals = arrivals[1:] {
					w.Answered(7, roundTrip)
				}
				if due, _ := w.Tick(); len(due) > 0 && answers() {
					arrivals = append(arrivals, now+roundTrip)
				}
			}
			return now - began
		}
		if took := until(func() bool { return false }); took > 160*time.Millisecond {
			t.Errorf("%v: one that never answered was dead after %v", roundTrip, took)
		}
		until(func() bool { return true })
		calls := 0
		if took := until(func() bool { calls++; return calls%10 > 2 }); took < time.Minute {
			t.Errorf("%v: three lost calls killed it", roundTrip)
		}
		if took := until(func() bool { return false }); took > 160*time.Millisecond+2*roundTrip {
			t.Errorf("%v: dead after %v", roundTrip, took)
		}
		if took := until(func() bool { return true }); took < 700*time.Millisecond || took > 1500*time.Millisecond {
			t.Errorf("%v: back after %v", roundTrip, took)
		}
	}
}
