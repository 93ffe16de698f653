// Package loader puts Spinney's programs and tables into the kernel, attaches
// them, and reads their counters. It needs Linux 6.1 or later.
package loader

import (
	"errors"
	"fmt"
	"net"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
)

// A Node is the kernel state that outlasts any one table: the counters, the
// record of echoes and the tap.
type Node struct {
	maps      map[string]*ebpf.Map
	mappings  mappings
	tapping   *bpf.Tapping
	sharedTap bool
}

// NodeOptions are a node's settings.
type NodeOptions struct {
	Number int  // that marks its frames in the tap
	Links  int  // the most that it will have
	Tap    *Tap // if several nodes share one
}

// NewNode makes the maps of a node that has no table yet.
func NewNode(options NodeOptions) (_ *Node, err error) {
	spec, err := baseSpec()
	if err != nil {
		return nil, err
	}
	spec.Maps["peers"].MaxEntries = uint32(max(options.Links, 1))
	n := &Node{maps: map[string]*ebpf.Map{}}
	defer func() {
		if err != nil {
			n.Close()
		}
	}()
	for _, name := range []string{"totals", "peers", "taps", ".data.tapping"} {
		if name == "taps" && options.Tap != nil {
			n.maps[name] = options.Tap.events
		} else if n.maps[name], err = ebpf.NewMap(spec.Maps[name]); err != nil {
			return nil, explain(fmt.Errorf("making the map %s: %w", name, err))
		}
	}
	tapping := mapArray[bpf.Tapping](&n.mappings, n.maps[".data.tapping"])
	if n.mappings.err != nil {
		return nil, n.mappings.err
	}
	n.tapping = &tapping[0]
	n.tapping.Node = uint32(options.Number)
	n.sharedTap = options.Tap != nil
	return n, nil
}

// explain adds the cure to the kernel's terse refusals.
func explain(err error) error {
	if errors.Is(err, unix.EPERM) {
		return fmt.Errorf("%w; loading BPF needs root, or CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN", err)
	}
	return err
}

// Close releases the node's maps. Programs that are still loaded keep them alive.
func (n *Node) Close() {
	n.mappings.close()
	for name, m := range n.maps {
		if name != "taps" || !n.sharedTap {
			_ = m.Close()
		}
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

// AddPeer lets the programs answer probes on an interface, and note echoes.
func (n *Node) AddPeer(ifindex int, own net.HardwareAddr) error {
	var peer bpf.Peer
	copy(peer.OwnMac[:], own)
	return n.maps["peers"].Put(uint32(ifindex), &peer)
}

// Peer returns the latest echo on an interface.
func (n *Node) Peer(ifindex int) (peer bpf.Peer, err error) {
	err = n.maps["peers"].Lookup(uint32(ifindex), &peer)
	return peer, err
}

// SetTapping starts or stops the copying of frames to the tap.
func (n *Node) SetTapping(on bool) {
	var flag uint32
	if on {
		flag = 1
	}
	atomic.StoreUint32(&n.tapping.On, flag)
}
