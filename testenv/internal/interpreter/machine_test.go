package interpreter

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"

	"github.com/spinney-net/spinney/internal/fixture"
)

var operands = []uint64{0, 1, 31, 33, 64, 1 << 31, 1<<32 - 1, 1 << 32, 0x0123456789abcdef, 1 << 63, 1<<64 - 1}

// around makes a program whose body takes R2 and R3 from the frame, and leaves R2 there.
func around(body ...asm.Instruction) *ebpf.CollectionSpec {
	code := slices.Concat(asm.Instructions{
		asm.LoadMem(asm.R6, asm.R1, 0, asm.Word),
		asm.LoadMem(asm.R7, asm.R1, 4, asm.Word),
		asm.Mov.Reg(asm.R2, asm.R6),
		asm.Add.Imm(asm.R2, 16),
		asm.JGT.Reg(asm.R2, asm.R7, "end"),
		asm.LoadMem(asm.R2, asm.R6, 0, asm.DWord),
		asm.LoadMem(asm.R3, asm.R6, 8, asm.DWord),
	}, body, asm.Instructions{
		asm.StoreMem(asm.R6, 0, asm.R2, asm.DWord),
		asm.Mov.Imm(asm.R0, 2).WithSymbol("end"),
		asm.Return(),
	})
	program := &ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: code, License: "Dual MIT/GPL"}
	return &ebpf.CollectionSpec{Programs: map[string]*ebpf.ProgramSpec{"test": program}}
}

func bodies() (all []asm.Instructions) {
	const r2, r3 = asm.R2, asm.R3
	for _, op := range []asm.ALUOp{
		asm.Mov, asm.Add, asm.Sub, asm.Mul, asm.Div, asm.Mod, asm.And, asm.Or, asm.Xor, asm.LSh, asm.RSh, asm.ArSh,
	} {
		all = append(all, asm.Instructions{op.Reg(r2, r3)}, asm.Instructions{op.Reg32(r2, r3)})
	}
	all = append(all, asm.Instructions{asm.Add.Imm(r2, -5)}, asm.Instructions{asm.Neg.Imm32(r2, 0)})
	for _, size := range []asm.Size{asm.Half, asm.Word, asm.DWord} {
		all = append(all, asm.Instructions{asm.HostTo(asm.BE, r2, size)}, asm.Instructions{asm.HostTo(asm.LE, r2, size)})
	}
	for _, op := range []asm.JumpOp{
		asm.JEq, asm.JNE, asm.JSet, asm.JGT, asm.JGE, asm.JLT, asm.JLE, asm.JSGT, asm.JSGE, asm.JSLT, asm.JSLE,
	} {
		mark := asm.Xor.Imm(r2, 1)
		all = append(all, asm.Instructions{op.Reg(r2, r3, "end"), mark}, asm.Instructions{op.Reg32(r2, r3, "end"), mark})
	}
	return all
}

func TestComputesAsTheKernelDoes(t *testing.T) {
	fixture.NeedRoot(t)
	for _, body := range bodies() {
		spec := around(body...)
		program, err := ebpf.NewProgram(spec.Programs["test"])
		fixture.Check(t, err)
		t.Cleanup(func() { _ = program.Close() })
		machine, err := New(spec)
		fixture.Check(t, err)
		for _, a := range operands {
			for _, b := range operands {
				frame := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, a), b)
				_, want, err := program.Test(frame)
				fixture.Check(t, err)
				got, err := machine.Run("test", frame)
				fixture.Check(t, err)
				if !bytes.Equal(got.Frame, want) {
					t.Fatalf("%v of %#x and %#x gave %x, not %x", body[0], a, b, got.Frame, want)
				}
			}
		}
	}
}

func TestRefusesWhatItCannotRun(t *testing.T) {
	for _, ins := range []asm.Instruction{
		asm.FnKtimeGetNs.Call(),
		asm.SDiv.Reg(asm.R2, asm.R3),
		asm.LoadMem(asm.R2, asm.R3, 0, asm.Byte),
	} {
		machine, err := New(around(ins))
		fixture.Check(t, err)
		if _, err := machine.Run("test", make([]byte, 16)); err == nil {
			t.Errorf("%v ran", ins)
		}
	}
}
