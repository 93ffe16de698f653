package links

import (
	"fmt"

	"github.com/spinney-net/spinney/internal/netkey"
)

// A gauge finds how large a probe a narrow path takes. Each round tries a row of sizes, and the next
// looks between the largest that was echoed and the one after it.
type gauge struct {
	step   int // of this round, or 0
	echoed int // the largest so far
	widest int // as the last search found it, or 0
}

const gaugeProbes = 16 // in a round

// nextRound returns its sizes, which are all under the full one.
func (g *gauge) nextRound(full int) (sizes []int) {
	if g.step == 1 {
		g.widest = g.echoed
	}
	if g.step <= 1 {
		g.step = full
		g.echoed = 0
	}
	g.step = (g.step + gaugeProbes - 1) / gaugeProbes
	for i := 1; i <= gaugeProbes && g.echoed+i*g.step < full; i++ {
		sizes = append(sizes, g.echoed+i*g.step)
	}
	return sizes
}

// cureFor says what would do for a link that is too narrow by some bytes.
func (t Terms) cureFor(lacking int) string {
	mtu := t.MTU - t.Overhead - lacking
	if mtu < netkey.MinMTU {
		return fmt.Sprintf("raise it, since it would leave hosts %d, and IPv6 needs %d", mtu, netkey.MinMTU)
	}
	return fmt.Sprintf("raise it, or give any member but a leaf `--mtu %d`", mtu)
}
