package interpreter

import (
	"fmt"

	"github.com/cilium/ebpf/asm"
)

// A program is instructions with their targets found.
type program struct {
	code    asm.Instructions
	targets []int // of each jump, call or pointer to a function; -1 if there is none
}

func link(code asm.Instructions) *program {
	symbols := map[string]int{}
	indices := map[int]int{} // jumps count slots, and a 64-bit load takes two
	var slots []int
	for at := code.Iterate(); at.Next(); {
		symbols[at.Ins.Symbol()] = at.Index
		indices[int(at.Offset)] = at.Index
		slots = append(slots, int(at.Offset))
	}
	p := &program{code: code}
	for i, ins := range code {
		target, found := indices[slots[i]+1+int(ins.Offset)]
		if ins.Reference() != "" {
			target, found = symbols[ins.Reference()]
		}
		if !found {
			target = -1
		}
		p.targets = append(p.targets, target)
	}
	return p
}

type registers [asm.R10 + 1]uint64

const mostEvents = 1 << 24 // ends a loop that would not end

// call runs the function that starts at an instruction.
func (m *Machine) call(next int, arguments Arguments) uint64 {
	if m.depth == mostFrames {
		m.fail(fmt.Errorf("calls are over %d deep", mostFrames))
		return 0
	}
	var r registers
	copy(r[asm.R1:], arguments[:])
	r[asm.R10] = m.pushStack()
	defer m.popStack()

	for m.fault == nil {
		if next < 0 || next >= len(m.program.code) || len(m.trace) > mostEvents {
			m.fail(fmt.Errorf("ran astray, to instruction %d", next))
			break
		}
		m.record(Instruction, uint64(next))
		ins, target := &m.program.code[next], m.program.targets[next]
		next++
		switch class := ins.OpCode.Class(); {
		case class.IsALU():
			r[ins.Dst] = m.compute(ins, r[ins.Dst], operand(ins, &r))
		case class == asm.LdClass:
			r[ins.Dst] = m.constant(ins, target)
		case !class.IsJump():
			m.move(ins, &r)
		case ins.OpCode.JumpOp() == asm.Exit:
			return r[asm.R0]
		case ins.IsFunctionCall():
			r[asm.R0] = m.call(target, Arguments(r[asm.R1:]))
		case ins.IsBuiltinCall():
			r[asm.R0] = m.help(asm.BuiltinFunc(ins.Constant), Arguments(r[asm.R1:]))
		case m.jumps(ins, r[ins.Dst], operand(ins, &r)):
			next = target
		}
	}
	return 0
}

func operand(ins *asm.Instruction, r *registers) uint64 {
	if ins.OpCode.Source() == asm.RegSource {
		return r[ins.Src]
	}
	return uint64(int32(ins.Constant))
}

// constant is what a 64-bit load gives.
func (m *Machine) constant(ins *asm.Instruction, target int) uint64 {
	switch {
	case !ins.OpCode.IsDWordLoad():
		return m.unknown(ins)
	case ins.IsLoadOfFunctionPointer():
		return uint64(target)
	case ins.Src == asm.PseudoMapFD:
		return m.mapPointer(ins.Reference())
	case ins.Src == asm.PseudoMapValue:
		return m.lookUp(ins.Reference(), make([]byte, 4)) + uint64(ins.Constant)>>32
	}
	return uint64(ins.Constant)
}

func (m *Machine) unknown(ins *asm.Instruction) uint64 {
	m.fail(fmt.Errorf("cannot interpret %v", *ins))
	return 0
}
