package interpreter

import (
	"fmt"

	"github.com/cilium/ebpf/asm"
)

// Arguments are the registers R1 to R5.
type Arguments [5]uint64

// A Helper stands in for a function of the kernel's.
type Helper func(*Machine, Arguments) uint64

const refused = ^uint64(21) // -EINVAL

func helpers() map[asm.BuiltinFunc]Helper {
	return map[asm.BuiltinFunc]Helper{
		asm.FnMapLookupElem: mapLookupElem,
		asm.FnLoop:          loop,
		asm.FnTailCall:      tailCall,
		asm.FnXdpGetBuffLen: getBuffLen,
		asm.FnXdpLoadBytes:  loadBytes,
		asm.FnXdpStoreBytes: storeBytes,
		asm.FnXdpAdjustHead: adjustHead,
		asm.FnXdpAdjustTail: adjustTail,
	}
}

func (m *Machine) help(function asm.BuiltinFunc, a Arguments) uint64 {
	helper := m.Helpers[function]
	if helper == nil {
		m.fail(fmt.Errorf("nothing stands in for %v", function))
		return 0
	}
	return helper(m, a)
}

func loop(m *Machine, a Arguments) (turns uint64) {
	for turns < uint64(uint32(a[0])) && m.fault == nil {
		stop := m.call(int(a[1]), Arguments{turns, a[2]})
		turns++
		if stop != 0 {
			break
		}
	}
	return turns
}

// tailCall finds every slot empty, so the program carries on.
func tailCall(m *Machine, a Arguments) uint64 {
	m.record(Operand, uint64(uint32(a[2])))
	return refused
}
