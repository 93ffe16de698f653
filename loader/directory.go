package loader

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
)

// An Entry of the directory gives the labels for a prefix, as they stand in a header.
type Entry struct {
	Prefix netip.Prefix
	Labels []byte
}

// A Directory is where the edge finds a destination's labels under one table.
type Directory struct {
	Hosts    []Entry   // of single addresses, which come before any prefix
	Networks *Networks // that the caller fills and closes
	Sets     int       // one more than the highest that a prefix will have
	Gateways [][]byte  // the labels that SetChoice picks from
}

type directoryRoom struct{ hosts, sets, gateways int }

func (d Directory) room() directoryRoom {
	return directoryRoom{len(d.Hosts), d.Sets, len(d.Gateways)}
}

// labelsStride is the bytes from one gateway's labels to the next in the kernel's array.
func labelsStride(m *ebpf.Map) int { return (int(m.ValueSize()) + 7) &^ 7 }

// sizeDirectory makes the room, and that for one entry at least.
func sizeDirectory(spec *ebpf.CollectionSpec, shape bpf.Shape, room directoryRoom) {
	for name, entries := range map[string]int{"hosts": room.hosts, "gateways": room.gateways} {
		m := spec.Maps[name]
		m.Key = nil
		m.Value = nil
		m.ValueSize *= uint32(shape.Labels)
		m.MaxEntries += uint32(entries)
	}
	spec.Maps["choices"].MaxEntries += uint32(room.sets)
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

// fill takes a directory that fits. No set has a gateway yet.
func (f *Forwarder) fill(d Directory) error {
	clear(f.choices)
	for gateway, labels := range d.Gateways {
		copy(f.gateways[gateway*f.stride:], labels)
	}
	return f.AddEntries(d.Hosts)
}

// SetChoice says where the flows to a set of gateways go. Each slot changes in one store.
func (f *Forwarder) SetChoice(set int, choice bpf.Choice) {
	for slot, gateway := range choice.Gateways {
		atomic.StoreUint32(&f.choices[set].Gateways[slot], gateway)
	}
}

// AddEntries adds to the directory, or replaces what it says of a prefix. Only a forwarder
// from Load takes more than single addresses.
func (f *Forwarder) AddEntries(entries []Entry) error {
	for _, entry := range entries {
		if !entry.Prefix.IsSingleIP() {
			if err := f.addNetwork(entry); err != nil {
				return err
			}
			continue
		}
		key := keyOf(entry.Prefix.Addr())
		if err := f.hosts.Put(&key, entry.Labels); err != nil {
			return fmt.Errorf("adding %s to the directory: %w", entry.Prefix, err)
		}
	}
	return nil
}

// ownNetworks are those of a forwarder from Load. Each prefix has a set and a gateway to itself.
type ownNetworks struct {
	*Networks
	places map[netip.Prefix]int
}

func (f *Forwarder) addNetwork(entry Entry) error {
	if f.own == nil {
		return errors.New("this forwarder's prefixes are in its Networks")
	}
	place, known := f.own.places[entry.Prefix]
	if !known {
		place = len(f.own.places)
	}
	if place == len(f.choices) {
		return fmt.Errorf("adding %s to the directory: it is full", entry.Prefix)
	}
	f.own.places[entry.Prefix] = place
	copy(f.gateways[place*f.stride:][:f.stride], entry.Labels)
	var choice bpf.Choice
	for slot := range choice.Gateways {
		choice.Gateways[slot] = uint32(place + 1)
	}
	f.SetChoice(place, choice)
	return f.own.Put(entry.Prefix, uint32(place))
}
