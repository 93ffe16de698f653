package loader

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"net/netip"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/lots"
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
	Seeds    []uint32  // what each of those draws its lots with; by default, a hash of its number
}

type directoryRoom struct{ hosts, sets, gateways int }

func (d Directory) room() directoryRoom {
	return directoryRoom{len(d.Hosts), d.Sets, len(d.Gateways)}
}

// hostBits sizes the hash table, so that most other addresses find their place in it empty.
func (room directoryRoom) hostBits() int { return bits.Len(uint(room.hosts+room.hosts/2)) + 1 }

// sizeDirectory makes the room, and that for one entry at least.
func sizeDirectory(spec *ebpf.CollectionSpec, shape bpf.Shape, room directoryRoom) {
	destinations := spec.Maps["destinations"]
	destinations.Key = nil
	destinations.ValueSize = uint32(destinationSize(shape))
	destinations.MaxEntries += uint32(room.gateways + room.hosts)
	spec.Maps["choices"].MaxEntries += uint32(room.sets)
	spec.Maps[".data.hosts"].ValueSize <<= room.hostBits()
	spec.Maps[".data.sole_choices"].ValueSize *= uint32(1 + room.sets)
	setConstants(spec, map[string]int{"shape_sets": 1 + room.sets, "shape_host_shift": 32 - room.hostBits()})
}

// destinationSize is rounded up, as the kernel spaces an array's elements.
func destinationSize(shape bpf.Shape) int {
	const labelSize = 6
	return (sizeOf[destination]() + shape.Labels*labelSize + 7) &^ 7
}

// A destination is the start of one in the kernel. The gateways come first, and then the hosts.
type destination struct {
	address bpf.Address
	next    uint32 // or a gateway's seed
}

func (f *Forwarder) destination(at int) (start *destination, labels []byte) {
	size := destinationSize(f.shape)
	bytes := f.destinations[at*size:][:size]
	return (*destination)(unsafe.Pointer(&bytes[0])), bytes[sizeOf[destination]():]
}

func (f *Forwarder) setLabels(at int, labels []byte) {
	_, room := f.destination(at)
	copy(room, labels)
}

func keyOf(addr netip.Addr) (key bpf.Address) {
	key.Protocol = unix.IPPROTO_IPV6
	if addr.Is4() {
		key.Protocol = unix.IPPROTO_IPIP
	}
	octets := addr.AsSlice()
	for i := range len(octets) / 4 {
		key.Words[i] = binary.NativeEndian.Uint32(octets[4*i:])
	}
	return key
}

// fill takes a directory that fits. No set has a gateway yet.
func (f *Forwarder) fill(d Directory) error {
	clear(f.choices)
	clear(f.soleChoices)
	clear(f.hosts)
	clear(f.hostPools)
	clear(f.poolsUsed[:])
	f.hostCount = 0
	for gateway, labels := range d.Gateways {
		start, room := f.destination(gateway)
		copy(room, labels)
		start.next = lots.SeedAt(gateway)
		if gateway < len(d.Seeds) {
			start.next = d.Seeds[gateway]
		}
	}
	return f.AddEntries(d.Hosts)
}

// SetChoice says which gateways share the flows to a set, evenly. It takes them in any order,
// counted from 1, and passes over repeats and zeros. One that stays keeps its place and its flows.
func (f *Forwarder) SetChoice(set int, choice bpf.Choice) {
	slices.Sort(choice.Gateways[:])
	wanted := slices.DeleteFunc(slices.Compact(choice.Gateways[:]), func(gateway uint32) bool { return gateway == 0 })
	if len(wanted) == 1 {
		atomic.StoreUint32(&f.soleChoices[set], wanted[0]) // which hides the list
		return
	}
	places := f.choices[set].Gateways[:]
	isEmpty := func(gateway uint32) bool { return gateway == 0 || gateway == bpf.NoGateway }
	isLeaving := func(gateway uint32) bool { return !isEmpty(gateway) && !slices.Contains(wanted, gateway) }
	for _, gateway := range wanted {
		if slices.Contains(places, gateway) {
			continue
		}
		// A packet that is half way through the list must still find one.
		place := slices.IndexFunc(places, isLeaving)
		if place < 0 {
			place = slices.IndexFunc(places, isEmpty)
		}
		atomic.StoreUint32(&places[place], gateway)
	}
	for place, gateway := range places {
		if isLeaving(gateway) {
			atomic.StoreUint32(&places[place], bpf.NoGateway)
		}
	}
	atomic.StoreUint32(&f.soleChoices[set], 0)
}

// AddEntries adds to the directory, or replaces what it says of a prefix. Only a forwarder
// from Load takes more than single addresses.
func (f *Forwarder) AddEntries(entries []Entry) error {
	for _, entry := range entries {
		add := f.addNetwork
		if entry.Prefix.IsSingleIP() {
			add = f.addHost
		}
		if err := add(entry); err != nil {
			return err
		}
	}
	return nil
}

// hashOf is hash_of in bpf/directory.h.
func hashOf(address bpf.Address) uint32 {
	word := func(i int) uint32 { return bits.ReverseBytes32(address.Words[i]) }
	middle := (word(1)*bpf.HostMultiplier + word(2)) * bpf.HostMultiplier
	return (word(0) + middle + word(3)) * bpf.HostMultiplier
}

func (f *Forwarder) addHost(entry Entry) error {
	address := keyOf(entry.Prefix.Addr())
	link := &f.hosts[hashOf(address)>>(32-f.room.hostBits())]
	for *link != 0 {
		host, labels := f.destination(int(*link - 1))
		if host.address == address {
			copy(labels, entry.Labels)
			return nil
		}
		link = &host.next
	}
	at := f.room.gateways + f.hostCount
	if f.hostCount > f.room.hosts || at > maxLeafValue {
		return fmt.Errorf("adding %s to the directory: it is full", entry.Prefix)
	}
	f.hostCount++
	f.widenPool(address)
	host, labels := f.destination(at)
	*host = destination{address: address}
	copy(labels, entry.Labels)
	atomic.StoreUint32(link, uint32(at+1))
	return nil
}

// widenPool makes the pool of an address's family hold it.
func (f *Forwarder) widenPool(address bpf.Address) {
	family := 0
	if address.Protocol == unix.IPPROTO_IPV6 {
		family = 1
	}
	pool := &f.hostPools[family]
	if !f.poolsUsed[family] {
		f.poolsUsed[family] = true
		atomic.StoreUint32(&pool.Word, address.Words[0])
		atomic.StoreUint32(&pool.Mask, math.MaxUint32)
	}
	atomic.AndUint32(&pool.Mask, ^(pool.Word ^ address.Words[0]))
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
	if place == f.room.gateways {
		return fmt.Errorf("adding %s to the directory: it is full", entry.Prefix)
	}
	f.own.places[entry.Prefix] = place
	f.setLabels(place, entry.Labels)
	var choice bpf.Choice
	choice.Gateways[0] = uint32(place + 1)
	f.SetChoice(place, choice)
	return f.own.Put(entry.Prefix, uint32(place))
}
