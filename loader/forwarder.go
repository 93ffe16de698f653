package loader

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
)

// A Forwarder is one table in the kernel, with its own copy of the programs. So
// a table is published whole, in the one step that attaches them.
type Forwarder struct {
	Transit *ebpf.Program // for Ethernet links
	Tunnel  *ebpf.Program // for interfaces that carry UDP links; nil if the node is EthernetOnly
	Ingress *ebpf.Program // for the peer of the host's interface
	FromLAN *ebpf.Program // for the interfaces of LANs; nil unless the node has OwnRoutes

	node     *Node
	pin      string
	shape    bpf.Shape
	room     directoryRoom
	jumps    *ebpf.Map
	onward   *ebpf.Program // takes a frame that has been checked; nil unless the node MayGuard
	standsIn bool          // the ladder does that
	own      *ownNetworks  // or nil
	handsTo  *Forwarder    // as the jump table has it

	mappings      mappings
	self          []bpf.Self
	edge          []bpf.Edge
	buckets, ends []uint32
	groups        []bpf.Group
	banks         []bpf.Bank
	bearings      []bpf.Bearing
	neighbours    []bpf.Neighbour
	profiles      []bpf.Profile
	spans         []bpf.Span
	bypasses      []bpf.Bypass
	shares        []uint32
	lastResorts   []uint32
	firstLinks    []int // by port
	links         []bpf.Link
	choices       []bpf.Choice
	destinations  []byte
	hosts         []uint32
	hostPools     []bpf.HostPool
	poolsUsed     [2]bool
	soleChoices   []uint32
	hostCount     int
}

// Load loads a table and the edge's directory. Every link starts down.
func (n *Node) Load(image *bpf.Image, directory []Entry) (*Forwarder, error) {
	var room directoryRoom
	for _, entry := range directory {
		if entry.Prefix.IsSingleIP() {
			room.hosts++
		} else {
			room.sets++
			room.gateways++
		}
	}
	room.gateways++ // for one that is added later
	networks := &Networks{Complete: true}
	f, err := n.loadShaped(image.Shape(), room, image, Directory{Networks: networks})
	if err != nil {
		networks.Close()
		return nil, err
	}
	f.own = &ownNetworks{networks, map[netip.Prefix]int{}}
	if err := f.AddEntries(directory); err != nil {
		f.Remove()
		return nil, err
	}
	return f, nil
}

// LoadWith is Load for a directory whose prefixes change, or have several gateways.
func (n *Node) LoadWith(image *bpf.Image, directory Directory) (*Forwarder, error) {
	return n.loadShaped(image.Shape(), directory.room(), image, directory)
}

func (n *Node) loadShaped(shape bpf.Shape, room directoryRoom, image *bpf.Image, directory Directory) (_ *Forwarder, err error) {
	f := &Forwarder{node: n, shape: shape, room: room}
	spec, err := specFor(f.shape)
	if err != nil {
		return nil, err
	}
	sizeDirectory(spec, f.shape, room)
	withoutGeocast(spec)
	if n.ethernetOnly {
		delete(spec.Programs, "tunnel")
	}
	if f.standsIn = !n.wantsOnward; f.standsIn {
		delete(spec.Programs, "onward") // only calls and returned packets would take it, and the ladder can do those
	}
	networks, err := directory.Networks.inKernel()
	if err != nil {
		return nil, err
	}
	more, err := n.prepareLANs(spec)
	if err != nil {
		return nil, err
	}
	c, err := n.load(spec, append(more, namedMap{"networks", networks})...)
	if err != nil {
		return nil, err
	}
	// The programs and the mappings keep the other maps alive, and a large lab
	// has no descriptors to spare.
	defer c.Close()
	defer func() {
		if err != nil {
			f.Remove()
		}
	}()
	if err := f.keep(c); err != nil {
		return nil, err
	}
	if err := f.mapTable(c.Maps); err != nil {
		return nil, err
	}
	errTransit := f.jumps.Put(bpf.JumpTransit, cmp.Or(c.Programs["onward"], c.Programs["ladder"]))
	errLadder := f.jumps.Put(bpf.JumpLadder, c.Programs["ladder"])
	if err := errors.Join(errTransit, errLadder, f.linkLANs(c)); err != nil {
		return nil, fmt.Errorf("linking the XDP programs: %w", err)
	}
	if err := errors.Join(f.Overwrite(image), f.fill(directory)); err != nil {
		return nil, err
	}
	return f, f.pinAll()
}

// keep takes what the forwarder needs later.
func (f *Forwarder) keep(c *ebpf.Collection) error {
	var errTransit, errTunnel, errIngress, errLAN, errOnward error
	f.Transit, errTransit = bare(c.Programs["transit"])
	f.Tunnel, errTunnel = bare(c.Programs["tunnel"])
	f.Ingress, errIngress = bare(c.Programs["ingress"])
	f.FromLAN, errLAN = bare(c.Programs["from_lan"])
	if f.node.mayGuard {
		f.onward, errOnward = bare(cmp.Or(c.Programs["onward"], c.Programs["ladder"]))
	}
	f.jumps = c.DetachMap("jumps")
	return errors.Join(errTransit, errTunnel, errIngress, errLAN, errOnward)
}

// bare returns a program, or nil, without the second descriptor that the library keeps for
// its type information.
func bare(program *ebpf.Program) (*ebpf.Program, error) {
	if program == nil {
		return nil, nil
	}
	fd, err := unix.FcntlInt(uintptr(program.FD()), unix.F_DUPFD_CLOEXEC, 1)
	if err != nil {
		return nil, err
	}
	return ebpf.NewProgramFromFD(fd)
}

func (f *Forwarder) mapTable(named map[string]*ebpf.Map) error {
	ms := &f.mappings
	f.self = mapArray[bpf.Self](ms, named[".data.self"])
	f.edge = mapArray[bpf.Edge](ms, named[".data.edge"])
	f.buckets = mapArray[uint32](ms, named[".data.buckets"])
	f.ends = mapArray[uint32](ms, named[".data.ends"])
	f.groups = mapArray[bpf.Group](ms, named[".data.groups"])
	f.banks = mapArray[bpf.Bank](ms, named[".data.banks"])
	copy(mapArray[bpf.ByteBits](ms, named[".data.byte_bits"]), []bpf.ByteBits{byteBits()})
	f.bearings = mapArray[bpf.Bearing](ms, named[".data.bearings"])
	f.shares = mapArray[uint32](ms, named[".data.shares"])
	f.lastResorts = mapArray[uint32](ms, named[".data.last_resorts"])
	f.links = mapArray[bpf.Link](ms, named[".data.links"])
	f.neighbours = mapArray[bpf.Neighbour](ms, named[".data.neighbours"])
	f.profiles = mapArray[bpf.Profile](ms, named[".data.profiles"])
	f.spans = mapArray[bpf.Span](ms, named[".data.spans"])
	f.bypasses = mapArray[bpf.Bypass](ms, named["bypasses"])
	f.choices = mapArray[bpf.Choice](ms, named["choices"])
	f.soleChoices = mapArray[uint32](ms, named[".data.sole_choices"])
	f.hostPools = mapArray[bpf.HostPool](ms, named[".data.host_pools"])
	f.hosts = mapArray[uint32](ms, named[".data.hosts"])
	f.destinations = mapArray[byte](ms, named["destinations"])
	return ms.err
}

// byteBits lists the bits that are set in each byte.
func byteBits() (table bpf.ByteBits) {
	for value := range table.Count {
		for bit := range uint8(8) {
			if value>>bit&1 == 1 {
				table.Nth[value][table.Count[value]] = bit
				table.Count[value]++
			}
		}
	}
	return table
}

// Overwrite replaces the table with another that fits its shape, and marks every
// link down. It is not atomic, so it is for a forwarder that is not attached.
func (f *Forwarder) Overwrite(image *bpf.Image) error {
	if !fits(image.Shape(), f.shape) {
		return fmt.Errorf("a table of shape %+v does not fit programs loaded for %+v", image.Shape(), f.shape)
	}
	self := image.Self
	self.OtherEpoch = noEpoch
	f.self[0] = self
	f.writeBuckets(image)
	copy(f.ends, image.Ends)
	copy(f.groups, image.Groups)
	f.SetKeys(image.Keys)
	copy(f.banks, image.Banks)
	copy(f.bearings, image.Bearings)
	copy(f.neighbours, image.Neighbours)
	copy(f.profiles, image.Profiles)
	copy(f.spans, image.Spans)
	copy(f.bypasses, image.Bypasses)
	f.resetLinks(image.Parallel)
	return nil
}

// writeBuckets divides the image's buckets, if the programs have more.
func (f *Forwarder) writeBuckets(image *bpf.Image) {
	finer := f.shape.BucketBits - image.BucketBits
	size := uint32(1) << (32 - f.shape.BucketBits)
	buckets := f.buckets[:len(image.Buckets)<<finer+1]
	for bucket := range len(buckets) - 1 {
		position := uint32(bucket) * size // the tree's number overflows
		first := image.Buckets[bucket>>finer]
		for image.Ends[first] < position {
			first++
		}
		if image.Ends[first] < position+(size-1) {
			first |= bpf.CutBucket
		}
		buckets[bucket] = first
	}
	buckets[len(buckets)-1] = uint32(len(image.Ends) - 1)
}

// SetEdge says how to reach the host's own interface, and the largest packet to take from it.
func (f *Forwarder) SetEdge(edge bpf.Edge) { f.edge[0] = edge }

// HandOver makes the programs pass the frames of another epoch to the forwarder
// that holds it. With nil they drop them again.
func (f *Forwarder) HandOver(epoch uint16, other *Forwarder) error {
	if other == nil {
		f.handsTo = nil
		if err := f.jumps.Delete(bpf.JumpOtherEpoch); !errors.Is(err, ebpf.ErrKeyNotExist) {
			return err
		}
		return nil
	}
	if f.handsTo != other {
		// Transit's check of the MAC address passes again, since a frame that the programs make is never
		// of another epoch. But it would take one that a guard has opened for a clear one.
		if err := f.jumps.Put(bpf.JumpOtherEpoch, cmp.Or(other.onward, other.Transit)); err != nil {
			return err
		}
		f.handsTo = other
	}
	atomic.StoreUint32(&f.self[0].OtherEpoch, uint32(epoch))
	return nil
}

// pinAll pins the programs and the jump table. The programs hold the other maps.
func (f *Forwarder) pinAll() error {
	if f.node.pins == nil {
		return nil
	}
	f.pin = "table-" + rand.Text()
	objects := map[string]pinnable{"transit": f.Transit, "ingress": f.Ingress, "jumps": f.jumps}
	if f.Tunnel != nil {
		objects["tunnel"] = f.Tunnel
	}
	return f.node.pins.addFolder(f.pin, objects)
}

// Close lets go of the table. Unless it is pinned, programs that are still
// attached stop recovering, since the kernel empties a jump table that nobody holds.
func (f *Forwarder) Close() {
	f.mappings.close()
	for _, object := range []io.Closer{f.Transit, f.Tunnel, f.Ingress, f.FromLAN, f.onward, f.jumps} {
		_ = object.Close()
	}
	if f.own != nil {
		f.own.Close()
	}
}

// Remove unpins and closes a table that is no longer attached or handed frames.
func (f *Forwarder) Remove() {
	quiesce()
	f.Unpin()
	f.Close()
}

// Unpin lets the table end with this process.
func (f *Forwarder) Unpin() { f.node.pins.remove(f.pin) }
