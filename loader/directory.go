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

type directoryRoom struct{ hosts, networks int }

func roomFor(directory []Entry) (room directoryRoom) {
	for _, entry := range directory {
		if entry.Prefix.IsSingleIP() {
			room.hosts++
		} else {
			room.networks++
		}
	}
	return room
}

// sizeDirectory makes the room, and that for one entry at least.
func sizeDirectory(spec *ebpf.CollectionSpec, shape bpf.Shape, room directoryRoom) {
	for name, entries := range map[string]int{"hosts": room.hosts, "networks": room.networks} {
		m := spec.Maps[name]
		m.Key = nil
		m.Value = nil
		m.ValueSize *= uint32(shape.Labels)
		m.MaxEntries += uint32(entries)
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
