package loader

import (
	"slices"
	"sync/atomic"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/lots"
)

// resetLinks takes the number of links to each neighbour, and marks them all down.
func (f *Forwarder) resetLinks(parallel []int) {
	f.firstLinks = nil
	first := 0
	for _, count := range parallel {
		f.firstLinks = append(f.firstLinks, first)
		first += count
	}
	for share := range f.shares {
		f.shares[share] = bpf.NoLink
	}
	clear(f.lastResorts)
}

// SetLink says where frames go on one of the parallel links to a neighbour.
func (f *Forwarder) SetLink(port, member int, link bpf.Link) {
	f.links[f.firstLinks[port]+member] = link
}

// SetUp says which of the parallel links to a neighbour are up. Each share of flows changes in one store.
func (f *Forwarder) SetUp(port int, up []bool) {
	shares := f.shares[port<<f.shape.ShareBits:][:1<<f.shape.ShareBits]
	// The first share speaks for all.
	if !slices.Contains(up, true) {
		for share := range shares {
			atomic.StoreUint32(&shares[share], bpf.NoLink)
		}
		return
	}
	for share := range slices.Backward(shares) {
		atomic.StoreUint32(&shares[share], uint32(f.firstLinks[port]+lots.Member(share, up)))
	}
}

// SetLastResort names a link to a neighbour that serves when all else has failed, or none with -1.
func (f *Forwarder) SetLastResort(port, member int) {
	had := f.lastResorts[port] != 0
	switch {
	case member >= 0:
		if !had {
			atomic.AddUint32(&f.self[0].LastResorts, 1)
		}
		atomic.StoreUint32(&f.lastResorts[port], uint32(f.firstLinks[port]+member+1))
	case had:
		atomic.StoreUint32(&f.lastResorts[port], 0)
		atomic.StoreUint32(&f.self[0].LastResorts, f.self[0].LastResorts-1)
	}
}

// SetKeys changes the groups' stand-ins under traffic. That is safe while both the old and
// the new keys list every neighbour that is up: a packet whose key names one that
// is down takes the scan. So mark a neighbour down before, and up after.
func (f *Forwarder) SetKeys(keys []uint32) {
	for i, key := range keys {
		if f.groups[i].StandIn != key {
			atomic.StoreUint32(&f.groups[i].StandIn, key)
		}
	}
}

// SetNearest is SetKeys for the keys that only detours use. Until it is called, those that
// meet a dead neighbour take the scan.
func (f *Forwarder) SetNearest(keys []uint32) {
	for i, key := range keys {
		if f.bearings[i].Nearest != key {
			atomic.StoreUint32(&f.bearings[i].Nearest, key)
		}
	}
}
