package interpreter

import (
	"math/bits"

	"github.com/cilium/ebpf/asm"
)

// compute does an arithmetic instruction of RFC 9669, 4.1 and 4.2, as far as -mcpu=v3 has them.
func (m *Machine) compute(ins *asm.Instruction, dst, src uint64) uint64 {
	narrow := ins.OpCode.Class() == asm.ALUClass
	switch {
	case ins.OpCode.ALUOp() == asm.Swap:
		if narrow && ins.OpCode.Endianness() == asm.LE {
			return dst << (64 - ins.Constant) >> (64 - ins.Constant)
		}
		return bits.ReverseBytes64(dst) >> (64 - ins.Constant)
	case narrow:
		return uint64(arithmetic(m, ins, uint32(dst), uint32(src), int64(int32(dst)), src%32))
	}
	return arithmetic(m, ins, dst, src, int64(dst), src%64)
}

func arithmetic[Word uint32 | uint64](m *Machine, ins *asm.Instruction, dst, src Word, signed int64, shift uint64) Word {
	switch ins.OpCode.ALUOp() {
	case asm.Mov:
		return src
	case asm.Add:
		return dst + src
	case asm.Sub:
		return dst - src
	case asm.Mul:
		return dst * src
	case asm.Div:
		quotient, _ := m.divide(uint64(dst), uint64(src))
		return Word(quotient)
	case asm.Mod:
		_, remainder := m.divide(uint64(dst), uint64(src))
		return Word(remainder)
	case asm.Neg:
		return -dst
	case asm.And:
		return dst & src
	case asm.Or:
		return dst | src
	case asm.Xor:
		return dst ^ src
	case asm.LSh:
		return dst << shift
	case asm.RSh:
		return dst >> shift
	case asm.ArSh:
		return Word(signed >> shift)
	}
	return Word(m.unknown(ins))
}

// divide records its operands, since a processor's time depends on them.
func (m *Machine) divide(dst, src uint64) (quotient, remainder uint64) {
	m.record(Operand, dst)
	m.record(Operand, src)
	if src == 0 {
		return 0, dst
	}
	return dst / src, dst % src
}

// jumps tells whether a jump is taken.
func (m *Machine) jumps(ins *asm.Instruction, dst, src uint64) bool {
	if ins.OpCode.Class() == asm.Jump32Class {
		// To extend the signs keeps both the signed order and the unsigned.
		dst, src = uint64(int32(dst)), uint64(int32(src))
	}
	switch ins.OpCode.JumpOp() {
	case asm.Ja:
		if ins.OpCode.Class() == asm.JumpClass {
			return true
		}
	case asm.JEq:
		return dst == src
	case asm.JNE:
		return dst != src
	case asm.JSet:
		return dst&src != 0
	case asm.JGT:
		return dst > src
	case asm.JGE:
		return dst >= src
	case asm.JLT:
		return dst < src
	case asm.JLE:
		return dst <= src
	case asm.JSGT:
		return int64(dst) > int64(src)
	case asm.JSGE:
		return int64(dst) >= int64(src)
	case asm.JSLT:
		return int64(dst) < int64(src)
	case asm.JSLE:
		return int64(dst) <= int64(src)
	}
	m.unknown(ins)
	return false
}
