package loader

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
)

// An Entry of the directory gives the labels for a prefix, as they stand in a header.
type Entry struct {
	Prefix netip.Prefix
	Labels []byte
}

// sizeDirectory makes room for the entries, and for one at least.
func sizeDirectory(spec *ebpf.CollectionSpec, shape bpf.Shape, directory []Entry) {
	hosts, networks := spec.Maps["hosts"], spec.Maps["networks"]
	for _, m := range []*ebpf.MapSpec{hosts, networks} {
		m.Key, m.Value = nil, nil
		m.ValueSize *= uint32(shape.Labels)
	}
	for _, entry := range directory {
		if entry.Prefix.IsSingleIP() {
			hosts.MaxEntries++
		} else {
			networks.MaxEntries++
		}
	}
}

func keyOf(addr netip.Addr) (key bpf.Address) {
	key.Protocol = unix.IPPROTO_IPV6
	if addr.Is4() {
		key.Protocol = unix.IPPROTO_IPIP
	}
	for i, b := 0, addr.AsSlice(); i < len(b)/4; i++ {
		key.Words[i] = binary.NativeEndian.Uint32(b[4*i:])
	}
	return key
}

// AddEntries adds to the directory, or replaces what it says of a prefix.
func (f *Forwarder) AddEntries(entries []Entry) error {
	for _, entry := range entries {
		var err error
		if key := keyOf(entry.Prefix.Addr()); entry.Prefix.IsSingleIP() {
			err = f.hosts.Put(&key, entry.Labels)
		} else {
			bits := 8*binary.Size(key.Protocol) + entry.Prefix.Bits()
			err = f.networks.Put(&bpf.Prefix{Bits: uint32(bits), Address: key}, entry.Labels)
		}
		if err != nil {
			return fmt.Errorf("adding %s to the directory: %w", entry.Prefix, err)
		}
	}
	return nil
}
