package loader

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf"

	"github.com/spinney-net/spinney/bpf"
)

// A Forwarder is one table in the kernel, with its own copy of the programs. So
// a table is published whole, in the one step that attaches them.
type Forwarder struct {
	Transit *ebpf.Program // for the links
	Ingress *ebpf.Program // for the peer of the host's interface

	shape                        bpf.Shape
	jumps, sent, hosts, networks *ebpf.Map

	mappings            mappings
	self                []bpf.Self
	edge                []bpf.Edge
	buckets, ends, keys []uint32
	neighbours          []bpf.Neighbour
	coordinates         []bpf.Coordinate
	intervals           []bpf.Interval
	bypasses            []bpf.Bypass
	bundles             []bpf.Bundle
	links               []bpf.Link
}

// Load loads a table and the edge's directory. Every link starts down.
func (n *Node) Load(image *bpf.Image, directory []Entry) (_ *Forwarder, err error) {
	f := &Forwarder{shape: image.Shape()}
	spec, err := specFor(f.shape)
	if err != nil {
		return nil, err
	}
	sizeDirectory(spec, f.shape, directory)
	for name, m := range n.maps {
		spec.Maps[name].MaxEntries = m.MaxEntries()
	}
	c, err := ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{MapReplacements: n.maps})
	if err != nil {
		return nil, explain(fmt.Errorf("loading the XDP programs: %w", err))
	}
	// The programs and the mappings keep the other maps alive, and a large lab
	// has no descriptors to spare.
	defer c.Close()
	defer func() {
		if err != nil {
			f.Close()
		}
	}()
	f.Transit, f.Ingress = c.DetachProgram("transit"), c.DetachProgram("ingress")
	f.jumps, f.sent = c.DetachMap("jumps"), c.DetachMap("sent")
	f.hosts, f.networks = c.DetachMap("hosts"), c.DetachMap("networks")
	if err := f.mapTable(c.Maps); err != nil {
		return nil, err
	}
	if err := f.jumps.Put(bpf.JumpLadder, c.Programs["ladder"]); err != nil {
		return nil, fmt.Errorf("linking the XDP programs: %w", err)
	}
	return f, errors.Join(f.Overwrite(image), f.AddEntries(directory))
}

func (f *Forwarder) mapTable(maps map[string]*ebpf.Map) error {
	ms := &f.mappings
	f.self = mapArray[bpf.Self](ms, maps[".data.self"])
	f.edge = mapArray[bpf.Edge](ms, maps[".data.edge"])
	f.buckets = mapArray[uint32](ms, maps[".data.buckets"])
	f.ends = mapArray[uint32](ms, maps[".data.ends"])
	f.keys = mapArray[uint32](ms, maps[".data.keys"])
	f.bundles = mapArray[bpf.Bundle](ms, maps[".data.bundles"])
	f.links = mapArray[bpf.Link](ms, maps[".data.links"])
	f.neighbours = mapArray[bpf.Neighbour](ms, maps["neighbours"])
	f.coordinates = mapArray[bpf.Coordinate](ms, maps["coordinates"])
	f.intervals = mapArray[bpf.Interval](ms, maps["intervals"])
	f.bypasses = mapArray[bpf.Bypass](ms, maps["bypasses"])
	return ms.err
}

// Overwrite replaces the table with another of the same shape, and marks every
// link down. It is not atomic, so it is for a forwarder that is not attached.
func (f *Forwarder) Overwrite(image *bpf.Image) error {
	if image.Shape() != f.shape {
		return fmt.Errorf("a table of shape %+v does not fit programs loaded for %+v", image.Shape(), f.shape)
	}
	f.self[0] = image.Self
	copy(f.buckets, image.Buckets)
	copy(f.ends, image.Ends)
	copy(f.keys, image.Keys)
	copy(f.neighbours, image.Neighbours)
	copy(f.coordinates, image.Coordinates)
	copy(f.intervals, image.Intervals)
	copy(f.bypasses, image.Bypasses)
	first, down := 0, bpf.Slots(nil)
	for port, count := range image.Parallel {
		f.bundles[port] = bpf.Bundle{Members: down, FirstLink: uint32(first)}
		first += count
	}
	return nil
}

// SetEdge says how to reach the host's own interface, and the largest packet to take from it.
func (f *Forwarder) SetEdge(edge bpf.Edge) { f.edge[0] = edge }

// SetLink says where frames go on one of the parallel links to a neighbour.
func (f *Forwarder) SetLink(port, member int, link bpf.Link) {
	f.links[int(f.bundles[port].FirstLink)+member] = link
}

// SetUp says which of the parallel links to a neighbour are up, in one store.
func (f *Forwarder) SetUp(port int, up []bool) {
	slots := bpf.Slots(up)
	atomic.StoreUint64((*uint64)(unsafe.Pointer(&f.bundles[port].Members)), binary.NativeEndian.Uint64(slots[:]))
}

// SetKeys rebuilds the index under traffic. That is safe while both the old and
// the new keys list every neighbour that is up: a packet whose key names one that
// is down takes the scan. So mark a neighbour down before, and up after.
func (f *Forwarder) SetKeys(keys []uint32) {
	for i, key := range keys {
		if f.keys[i] != key {
			atomic.StoreUint32(&f.keys[i], key)
		}
	}
}

// Sent returns the traffic to the neighbour at a port.
func (f *Forwarder) Sent(port int) (sum bpf.Traffic, err error) {
	var perCPU []bpf.Traffic
	if err := f.sent.Lookup(uint32(port), &perCPU); err != nil {
		return sum, fmt.Errorf("reading the counters: %w", err)
	}
	for _, traffic := range perCPU {
		sum.Packets += traffic.Packets
		sum.Bytes += traffic.Bytes
	}
	return sum, nil
}

// Close releases the table. Programs that are still attached lose their
// recovery program, since the kernel empties a jump table that nobody holds.
func (f *Forwarder) Close() {
	f.mappings.close()
	_, _ = f.Transit.Close(), f.Ingress.Close()
	for _, m := range []*ebpf.Map{f.jumps, f.sent, f.hosts, f.networks} {
		_ = m.Close()
	}
}
