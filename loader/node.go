// Package loader puts Spinney's programs and tables into the kernel, attaches and
// pins them, and reads their counters. It needs Linux 6.1 or later.
package loader

import (
	"errors"
	"fmt"
	"maps"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
)

// A Node is the kernel state that outlasts any one table: the counters, the
// peers and the tap. Its methods must not be called at the same time, except
// those that only read counters.
type Node struct {
	maps         map[string]*ebpf.Map
	pins         *pins
	tap          *Tap
	ownsTap      bool
	ethernetOnly bool
	mayGuard     bool
	wantsOnward  bool                     // in its next tables, even with no UDP link
	placedGuards map[uint32]*ebpf.Program // in their jump table
	ownRoutes    *Networks
	mappings     mappings
	shared       []bpf.Shared
	peers        []bpf.Peer
	reports      []bpf.Report
	slots        map[bpf.Endpoint]uint32 // as in the kernel's map
	macs         map[bpf.OwnMAC]bool     // likewise
}

// NodeOptions are a node's settings.
type NodeOptions struct {
	Links        int    // the most that it will have at one time
	Tap          *Tap   // if several nodes share one
	Pins         string // a folder in a BPF file system, if the node is to outlive the process
	EthernetOnly bool   // it will have no UDP links, so their program is not loaded
	MayGuard     bool   // some of its links may come to have Guards
	// OwnRoutes makes the node a gateway for LANs. They lead from the host's routes that are not
	// Spinney's to their interfaces, or to 0. The caller fills and closes them.
	OwnRoutes *Networks
}

// spareKeys is room for the ports of bonds.
const spareKeys = 256

// NewNode makes the maps of a node, or adopts those that are pinned.
func NewNode(options NodeOptions) (_ *Node, err error) {
	spec, err := baseSpec()
	if err != nil {
		return nil, err
	}
	n := &Node{
		maps:         map[string]*ebpf.Map{},
		macs:         map[bpf.OwnMAC]bool{},
		pins:         newPins(options.Pins),
		tap:          options.Tap,
		ownsTap:      options.Tap == nil,
		ethernetOnly: options.EthernetOnly,
		mayGuard:     options.MayGuard,
		wantsOnward:  !options.EthernetOnly || options.MayGuard && options.Pins != "",
		placedGuards: map[uint32]*ebpf.Program{},
	}
	n.ownRoutes = options.OwnRoutes
	defer func() {
		if err != nil {
			n.Close()
		}
	}()
	links := uint32(max(options.Links, 1))
	sizes := map[string]uint32{"totals": 1, "tallies": 1, "sent": links, "peers": links, "slots": 2*links + spareKeys}
	if n.mayGuard {
		sizes[guardsPin] = uint32(len(guardPlaces))
	}
	for name, entries := range sizes {
		spec.Maps[name].MaxEntries = entries
		if n.maps[name], err = n.pins.adoptMap(spec.Maps[name]); err != nil {
			return nil, explain(fmt.Errorf("the map %s: %w", name, err))
		}
	}
	spec.Maps["reports"].MaxEntries = n.maps["peers"].MaxEntries()
	spec.Maps["own_macs"].MaxEntries = 4*links + spareKeys
	// These need no pins. They serve this process's programs, which keep them alive.
	unpinned := []string{".data.shared", "reports", "own_macs"}
	if n.ownRoutes != nil {
		unpinned = append(unpinned, usedNeighbours)
	}
	for _, name := range unpinned {
		if n.maps[name], err = ebpf.NewMap(spec.Maps[name]); err != nil {
			return nil, explain(err)
		}
	}
	if n.ownsTap {
		if n.tap, err = NewTap(); err != nil {
			return nil, err
		}
	}
	n.shared = mapArray[bpf.Shared](&n.mappings, n.maps[".data.shared"])
	n.reports = mapArray[bpf.Report](&n.mappings, n.maps["reports"])
	n.peers = mapArray[bpf.Peer](&n.mappings, n.maps["peers"])
	if err := errors.Join(n.mappings.err, n.readSlots()); err != nil {
		return nil, err
	}
	return n, nil
}

type namedMap struct {
	name string
	*ebpf.Map
}

// load loads programs that share the node's own maps.
func (n *Node) load(spec *ebpf.CollectionSpec, more ...namedMap) (*ebpf.Collection, error) {
	shared := maps.Clone(n.maps)
	for _, m := range more {
		shared[m.name] = m.Map
	}
	shared["taps"] = n.tap.rings
	shared["tap_records"] = n.tap.records
	truth := map[bool]int{true: 1}
	setConstants(spec, map[string]int{"node_has_udp": truth[!n.ethernetOnly], "node_may_guard": truth[n.mayGuard]})
	for name, m := range shared {
		if spec.Maps[name] == nil {
			delete(shared, name)
		} else {
			spec.Maps[name].MaxEntries = m.MaxEntries()
		}
	}
	c, err := ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{MapReplacements: shared})
	if err != nil {
		return nil, explain(fmt.Errorf("loading the XDP programs: %w", err))
	}
	return c, nil
}

// explain adds the cure to the kernel's terse refusals.
func explain(err error) error {
	if errors.Is(err, unix.EPERM) {
		return fmt.Errorf("%w; loading BPF needs root, or CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN", err)
	}
	return err
}

// Close lets go of the node's maps. Pins and loaded programs keep them alive.
func (n *Node) Close() {
	if n.shared != nil {
		atomic.StoreUint32(&n.shared[0].Tapping, 0)
	}
	n.mappings.close()
	for _, m := range n.maps {
		_ = m.Close()
	}
	if n.ownsTap && n.tap != nil {
		n.tap.Close()
	}
}

// Totals adds up the node's counters over the CPUs.
func (n *Node) Totals() (sum bpf.Totals, err error) {
	var perCPU []bpf.Totals
	if err := n.maps["totals"].Lookup(uint32(0), &perCPU); err != nil {
		return sum, fmt.Errorf("reading the counters: %w", err)
	}
	for _, t := range perCPU {
		sum.Injected += t.Injected
		sum.Delivered += t.Delivered
		sum.Probes += t.Probes
		sum.Echoes += t.Echoes
		for mode, count := range t.Scanned {
			sum.Scanned[mode] += count
		}
		for reason, count := range t.Dropped {
			sum.Dropped[reason] += count
		}
	}
	return sum, nil
}

// Tallies adds up the rest of the node's counters.
func (n *Node) Tallies() (sum bpf.Tallies, err error) {
	var perCPU []bpf.Tallies
	if err := n.maps["tallies"].Lookup(uint32(0), &perCPU); err != nil {
		return sum, fmt.Errorf("reading the counters: %w", err)
	}
	for _, t := range perCPU {
		sum.Scans += t.Scans
		sum.FromLan += t.FromLan
		sum.ToLan += t.ToLan
	}
	return sum, nil
}

// Sent returns the traffic on the link in a slot.
func (n *Node) Sent(slot int) (sum bpf.Traffic, err error) {
	var perCPU []bpf.Traffic
	if err := n.maps["sent"].Lookup(uint32(slot), &perCPU); err != nil {
		return sum, fmt.Errorf("reading the counters: %w", err)
	}
	for _, traffic := range perCPU {
		sum.Packets += traffic.Packets
		sum.Bytes += traffic.Bytes
	}
	return sum, nil
}

// Tap returns the tap that the node's frames go to.
func (n *Node) Tap() *Tap { return n.tap }

// AddTappers changes the number of those who want the node's frames. It copies
// them while there are any.
func (n *Node) AddTappers(more int) { atomic.AddUint32(&n.shared[0].Tapping, uint32(more)) }

// SetListening makes the programs note in Shared where data comes in, which costs each packet a little.
func (n *Node) SetListening(on bool) {
	if on {
		atomic.OrUint32(&n.shared[0].Tapping, bpf.Listening)
	} else {
		atomic.AndUint32(&n.shared[0].Tapping, ^bpf.Listening)
	}
}

// Shared returns what all the node's programs share with this process, until the node is closed.
func (n *Node) Shared() *bpf.Shared { return &n.shared[0] }

// quiesce waits until every run of an XDP program that has begun has ended.
func quiesce() {
	const global = 1 // MEMBARRIER_CMD_GLOBAL, which waits for an RCU grace period
	if _, _, errno := unix.Syscall(unix.SYS_MEMBARRIER, global, 0, 0); errno != 0 {
		time.Sleep(50 * time.Millisecond) // a run takes microseconds
	}
}
