package conformance

import (
	"bytes"
	"flag"
	"math/rand/v2"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/frame"
	"github.com/spinney-net/spinney/userspace/wire"
)

var mutantCount = flag.Int("mutants", 20_000, "how many damaged frames to try")

// mutate cuts a frame short, or changes a few bytes from the given one on. Most
// changes fall early, where the fields that steer the program are.
func mutate(random *rand.Rand, original []byte, from int) []byte {
	data := bytes.Clone(original)
	for range 1 + random.IntN(3) {
		at := from + random.IntN(1+random.IntN(len(data)-from))
		data[at] = []byte{0, 1, 0xff, data[at] + 1, data[at] - 1, data[at] + 6, byte(random.IntN(10)), byte(random.Uint32())}[random.IntN(8)]
	}
	if random.IntN(5) == 0 {
		data = data[:frame.EthernetSize+random.IntN(len(data)-frame.EthernetSize)]
	}
	return data
}

// mutants damages the frames of real walks, which are in every mode.
func (b *bench) mutants(seed uint64, count int) {
	random := rand.New(rand.NewPCG(seed, 1))
	for ; count > 0; seed++ {
		p := fixture.Plan(b, fixture.Random(b, seed, 30), schemes[seed%uint64(len(schemes))])
		b.walks(p, seed, 3, 0.25, func(tw twin, whole []byte) {
			tw.direct(p, func(int) int { return tw.model.Table.Neighbours[0].Node })
			for range 20 {
				if data := mutate(random, whole, frame.EthernetSize); !wire.IsProbe(data[frame.EthernetSize:]) {
					tw.transit(data)
					count--
				}
			}
			for range 5 {
				tw.ingress(mutate(random, datagram(prefixes[random.IntN(len(prefixes))].Addr(), 1, random.IntN(200)), 12))
			}
		})
	}
}

func TestDamagedFrames(t *testing.T) { newBench(t).mutants(1000, *mutantCount) }
