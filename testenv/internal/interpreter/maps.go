package interpreter

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	"github.com/cilium/ebpf"
)

type entry struct{ mapName, key string }

// Put sets an entry of a map.
func (m *Machine) Put(name string, key, value []byte) error {
	spec := m.spec.Maps[name]
	if spec == nil || len(key) != int(spec.KeySize) || len(value) != int(spec.ValueSize) {
		return fmt.Errorf("no map %s has keys of %d bytes and values of %d", name, len(key), len(value))
	}
	m.add(entry{name, string(key)}, slices.Clone(value))
	return nil
}

func (m *Machine) add(e entry, value []byte) {
	m.values[e] = start(len(m.regions))
	m.regions = append(m.regions, value)
}

// fillMaps gives the sections of global variables their values.
func (m *Machine) fillMaps() error {
	m.maps = slices.Sorted(maps.Keys(m.spec.Maps))
	for _, name := range m.maps {
		for _, pair := range m.spec.Maps[name].Contents {
			index, isIndex := pair.Key.(uint32)
			value, isBytes := pair.Value.([]byte)
			if !isIndex || !isBytes {
				continue
			}
			if err := m.Put(name, binary.LittleEndian.AppendUint32(nil, index), value); err != nil {
				return err
			}
		}
	}
	for _, variable := range m.spec.Variables {
		section := m.lookUp(variable.SectionName, make([]byte, 4))
		copy(m.Memory(section+uint64(variable.Offset), uint32(len(variable.Value))), variable.Value)
	}
	return m.fault
}

func (m *Machine) mapPointer(name string) uint64 {
	return uint64(slices.Index(m.maps, name))
}

// lookUp returns the address of a value, or 0. An array's values are made as they are needed.
func (m *Machine) lookUp(name string, key []byte) uint64 {
	e, spec := entry{name, string(key)}, m.spec.Maps[name]
	if spec == nil {
		m.fail(fmt.Errorf("no map is named %s", name))
		return 0
	}
	isArray := spec.Type == ebpf.Array || spec.Type == ebpf.PerCPUArray
	if m.values[e] == 0 && isArray && load(key) < uint64(spec.MaxEntries) {
		m.add(e, make([]byte, spec.ValueSize))
	}
	return m.values[e]
}

func mapLookupElem(m *Machine, a Arguments) uint64 {
	if a[0] >= uint64(len(m.maps)) {
		m.fail(fmt.Errorf("%#x is no map", a[0]))
		return 0
	}
	name := m.maps[a[0]]
	key := m.Memory(a[1], m.spec.Maps[name].KeySize)
	for _, b := range key {
		m.record(Operand, uint64(b)) // the kernel's addresses depend on it
	}
	return m.lookUp(name, key)
}
