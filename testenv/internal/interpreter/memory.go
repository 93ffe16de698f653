package interpreter

import (
	"encoding/binary"
	"fmt"

	"github.com/cilium/ebpf/asm"
)

// An address is a region's number, and then an offset. Those of the frame fit the context's 32 bits.
const offsetBits = 28

const (
	mostFrames = 8
	stackSize  = 512
)

// Region 0 is empty, for null pointers. Maps' values follow the fixed regions.
const (
	frameRegion = 1 + iota
	contextRegion
	firstStack
	fixedRegions = firstStack + mostFrames
)

func start(region int) uint64 { return uint64(region) << offsetBits }

// Memory returns the bytes at an address, and records the access.
func (m *Machine) Memory(address uint64, size uint32) []byte {
	m.record(Address, address)
	m.record(Size, uint64(size))
	region, offset := address>>offsetBits, address%(1<<offsetBits)
	end := offset + uint64(size)
	if region >= uint64(len(m.regions)) || end > uint64(len(m.regions[region])) {
		m.fail(fmt.Errorf("%d bytes at %#x are out of bounds", size, address))
		return make([]byte, size)
	}
	return m.regions[region][offset:end]
}

func (m *Machine) pushStack() (top uint64) {
	region := firstStack + m.depth
	m.regions[region] = make([]byte, stackSize)
	m.depth++
	return start(region) + stackSize
}

func (m *Machine) popStack() { m.depth-- }

// move does a load, a store or an atomic operation.
func (m *Machine) move(ins *asm.Instruction, r *registers) {
	class, base := ins.OpCode.Class(), ins.Dst
	if class == asm.LdXClass {
		base = ins.Src
	}
	place := m.Memory(r[base]+uint64(ins.Offset), uint32(ins.OpCode.Size().Sizeof()))
	switch mode := ins.OpCode.Mode(); {
	case mode == asm.AtomicMode:
		m.atomic(ins, r, place)
	case mode != asm.MemMode:
		m.unknown(ins)
	case class == asm.LdXClass:
		r[ins.Dst] = load(place)
	case class == asm.StXClass:
		store(place, r[ins.Src])
	default:
		store(place, uint64(ins.Constant))
	}
}

func (m *Machine) atomic(ins *asm.Instruction, r *registers, place []byte) {
	old := load(place)
	switch ins.OpCode.AtomicOp() {
	case asm.AddAtomic:
		store(place, old+r[ins.Src])
	case asm.FetchAdd:
		store(place, old+r[ins.Src])
		r[ins.Src] = old
	case asm.Xchg:
		store(place, r[ins.Src])
		r[ins.Src] = old
	case asm.CmpXchg:
		if unused := 64 - 8*len(place); old == r[asm.R0]<<unused>>unused {
			store(place, r[ins.Src])
		}
		r[asm.R0] = old
	default:
		m.unknown(ins)
	}
}

func load(place []byte) uint64 {
	var word [8]byte
	copy(word[:], place)
	return binary.LittleEndian.Uint64(word[:])
}

func store(place []byte, value uint64) {
	var word [8]byte
	binary.LittleEndian.PutUint64(word[:], value)
	copy(place, word[:])
}
