package loader

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
)

const usedNeighbours = "used_neighbours"

// prepareLANs leaves a gateway's programs out of a node that is none, and returns the maps that they need.
func (n *Node) prepareLANs(spec *ebpf.CollectionSpec) ([]namedMap, error) {
	if n.ownRoutes == nil {
		withoutLANs(spec)
		return nil, nil
	}
	routes, err := n.ownRoutes.inKernel()
	return []namedMap{{"own_routes", routes}}, err
}

func withoutLANs(spec *ebpf.CollectionSpec) {
	delete(spec.Programs, "from_lan")
	delete(spec.Programs, "to_lan")
	delete(spec.Maps, "own_routes")
	delete(spec.Maps, "next_hops")
	delete(spec.Maps, usedNeighbours)
}

func (f *Forwarder) linkLANs(c *ebpf.Collection) error {
	if f.FromLAN == nil {
		return nil
	}
	return errors.Join(f.jumps.Put(bpf.JumpFromLAN, f.FromLAN), f.jumps.Put(bpf.JumpToLAN, c.Programs["to_lan"]))
}

// SetRules says what the host's policy rules come to.
func (n *Node) SetRules(ipv4, ipv6 bpf.Rules) {
	n.Shared().Rules[0] = ipv4
	n.Shared().Rules[1] = ipv6
}

// SetLANs names the interfaces whose packets the programs route, up to bpf.MaxLANs, and the
// host's own. While the list changes, the kernel routes them.
func (n *Node) SetLANs(host int, lans []bpf.LAN) {
	shared := n.Shared()
	atomic.StoreUint32(&shared.Host, uint32(host))
	known := (*[bpf.MaxLANs]bpf.LAN)(unsafe.Pointer(&shared.Lans))
	if slices.Equal(known[:shared.LanCount], lans) {
		return
	}
	if atomic.SwapUint32(&shared.LanCount, 0) > 0 {
		quiesce()
	}
	atomic.StoreUint32(&shared.LanCount, uint32(copy(known[:], lans)))
}

// TakeUsedNeighbours returns those on a gateway's LANs that the programs have sent to since the last call.
func (n *Node) TakeUsedNeighbours() map[netip.Addr]bool {
	used := map[netip.Addr]bool{}
	noted := n.maps[usedNeighbours]
	if noted == nil {
		return used
	}
	var keys []bpf.Address
	var key bpf.Address
	var unused uint8
	for entries := noted.Iterate(); entries.Next(&key, &unused); {
		keys = append(keys, key)
	}
	for _, key := range keys {
		_ = noted.Delete(key) // or it is reported once more
		words, _ := binary.Append(nil, binary.NativeEndian, key.Words)
		if key.Protocol == unix.IPPROTO_IPV6 {
			used[netip.AddrFrom16([16]byte(words))] = true
		} else {
			used[netip.AddrFrom4([4]byte(words))] = true
		}
	}
	return used
}
