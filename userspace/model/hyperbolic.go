package model

import (
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/embed"
)

// A DiskPacket is routed on hyperbolic distance, exactly as Cvetkovski and Crovella
// give it. Its visit table has no bound, so it has no header and no XDP twin.
type DiskPacket struct {
	Mode   bpf.Mode // greedy until it first meets a valley
	Visits map[int]int
	// Detours are the hops that were made under pressure, by the valley at which they
	// began, with their loops cut out. A later packet can reuse them.
	Detours map[int][]int

	disk        *embed.Disk
	destination int
	reaches     map[int]embed.Reach
	valley      int
	known       []int // the rest of a detour that is being reused
}

// NewDiskPacket makes a packet, which knows the detours of an earlier one if given.
func NewDiskPacket(disk *embed.Disk, destination int, earlier *DiskPacket) *DiskPacket {
	p := &DiskPacket{
		disk:        disk,
		destination: destination,
		Visits:      map[int]int{},
		Detours:     map[int][]int{},
		reaches:     map[int]embed.Reach{},
	}
	if earlier != nil {
		p.Detours = earlier.Detours
		p.reaches = earlier.reaches
	}
	return p
}

func (p *DiskPacket) nearer(a, b int) bool {
	for _, n := range []int{a, b} {
		if _, known := p.reaches[n]; !known {
			p.reaches[n] = p.disk.Reach(n, p.destination)
		}
	}
	return a != b && p.reaches[a].Less(p.reaches[b])
}

func (p *DiskPacket) nearest(candidates []int) int {
	best := candidates[0]
	for _, n := range candidates[1:] {
		if p.nearer(n, best) {
			best = n
		}
	}
	return best
}

// Forward is the paper's figure 5. It returns one of the live neighbours of a node,
// unless there are none, or the packet is in a valley and may not use pressure.
func (p *DiskPacket) Forward(node int, live []int, pressure bool) (next int, ok bool) {
	if len(live) == 0 {
		return 0, false
	}
	if p.Mode == bpf.ModePressure && p.nearer(node, p.valley) {
		p.Mode = bpf.ModeGravity
	}
	if p.Mode != bpf.ModePressure {
		if next := p.nearest(live); p.nearer(next, node) || !pressure {
			return next, p.nearer(next, node)
		}
		p.Mode = bpf.ModePressure
		p.valley = node
		p.known = p.Detours[node]
	}
	if len(p.known) > 0 {
		next = p.known[0]
		p.known = p.known[1:]
		return next, true
	}
	fewest := p.Visits[slices.MinFunc(live, func(a, b int) int { return p.Visits[a] - p.Visits[b] })]
	next = p.nearest(slices.DeleteFunc(slices.Clone(live), func(n int) bool { return p.Visits[n] > fewest }))
	p.Visits[node]++
	p.remember(next)
	return next, true
}

func (p *DiskPacket) remember(next int) {
	detour := p.Detours[p.valley]
	if at := slices.Index(detour, next); at >= 0 || next == p.valley {
		p.Detours[p.valley] = detour[:at+1]
	} else {
		p.Detours[p.valley] = append(detour, next)
	}
}
