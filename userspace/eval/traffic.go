package eval

import (
	"fmt"
	"math"
	"math/rand/v2"
)

const packetsPerBatch = 4096

// A BusiestLink compares the link that carries most in one direction with the one that does under
// equal-cost multipath routing (ECMP), on the same links and between the same pairs.
type BusiestLink struct {
	OverECMP float64 // 0 if nothing was sent
	Noise    float64 // its standard deviation by the luck of the flows' hashes, at most
	Pairs    int     // that sent
	AllPairs int     // more, if those were a sample
}

// String gives a figure such as "1.04 ±0.01", or "-" if nothing was sent.
func (b BusiestLink) String() string {
	if b.OverECMP == 0 {
		return "-"
	}
	return fmt.Sprintf("%.2f ±%.2f", b.OverECMP, b.Noise)
}

func (b BusiestLink) worse(other BusiestLink) BusiestLink {
	if other.OverECMP > b.OverECMP {
		return other
	}
	return b
}

// traffic is a demand on its way, with one packet for each flow.
type traffic struct {
	demand
	seed             uint64
	oneWay, bothWays load
}

func (t traffic) packets() int { return len(t.pairs) * t.flows }

// send routes one batch. A pair's flows go to one random port, each from another.
func (t traffic) send(router *Router, first int, result *Result) error {
	var (
		cheapest float64
		f        flow
	)
	for packet := first; packet < min(first+packetsPerBatch, t.packets()); packet++ {
		number := packet / t.flows
		p := t.pairs[number]
		if packet == first || packet%t.flows == 0 {
			cheapest = router.Cheapest(p.src, p.dst)
			f.to = uint16(firstPort + rand.NewPCG(t.seed, uint64(number)).Uint64()%portCount)
		}
		f.from = uint16(firstPort + packet%t.flows)
		route, err := router.routeFlow(p.src, p.dst, f)
		if err != nil {
			return err
		}
		result.record(t.plan, route, cheapest)
		t.bothWays.add(route)
		if cheapest >= 0 { // ECMP sends no others
			t.oneWay.addOneWay(route)
		}
	}
	return nil
}

func (t traffic) busiest() (b BusiestLink) {
	if t.ecmp == 0 {
		return b
	}
	b.Pairs = len(t.pairs)
	b.AllPairs = t.allPairs
	packets := float64(t.oneWay.most())
	b.OverECMP = packets / t.ecmp
	if t.hashed {
		b.Noise = math.Sqrt(packets) / t.ecmp
	}
	return b
}
