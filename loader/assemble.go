package loader

import (
	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"

	"github.com/spinney-net/spinney/internal/jumbo"
)

// assemble loads an XDP program that is too small to need C.
func assemble(name string, instructions ...asm.Instruction) (*ebpf.Program, error) {
	return ebpf.NewProgram(&ebpf.ProgramSpec{
		Name: name, Type: ebpf.XDP, AttachType: ebpf.AttachXDP, License: "Dual MIT/GPL", Flags: jumbo.ProgramFlags(),
		Instructions: instructions,
	})
}

// LoadRedirect loads a program that sends every frame out by one interface, as it is.
func LoadRedirect(ifindex int) (*ebpf.Program, error) {
	return assemble("ramp", asm.Mov.Imm(asm.R1, int32(ifindex)), asm.Mov.Imm(asm.R2, 0), asm.FnRedirect.Call(), asm.Return())
}
