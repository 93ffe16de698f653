package fabric

import (
	"errors"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"

	"github.com/spinney-net/spinney/internal/jumbo"
)

// The verdicts, as in the kernel's enum xdp_action.
const (
	xdpDrop = 1
	xdpPass = 2
)

// gates are XDP programs that let frames through until one flag shuts them all.
// Putting a program on an interface waits for the kernel's lock on interfaces, which
// can take longer than a node needs to notice a failure. Were the ends of a link to
// fail in turn, the first could steer traffic away before the second had lost any.
type gates struct {
	flag   *ebpf.Map
	behind *ebpf.Map // the program that each gate leads to, by place
}

func newGates(count int) (g gates, err error) {
	flag := &ebpf.MapSpec{Name: "shut", Type: ebpf.Array, KeySize: 4, ValueSize: 4, MaxEntries: 1}
	if g.flag, err = ebpf.NewMap(flag); err != nil {
		return g, err
	}
	behind := &ebpf.MapSpec{
		Name:       "behind",
		Type:       ebpf.ProgramArray,
		KeySize:    4,
		ValueSize:  4,
		MaxEntries: uint32(count),
	}
	if g.behind, err = ebpf.NewMap(behind); err != nil {
		return g, errors.Join(err, g.flag.Close())
	}
	return g, nil
}

// open makes a gate that leads to a program, or to the host's stack if that is nil.
func (g gates) open(place int, to *ebpf.Program) (*ebpf.Program, error) {
	if to != nil {
		if err := g.behind.Put(uint32(place), to); err != nil {
			return nil, err
		}
	}
	return ebpf.NewProgram(&ebpf.ProgramSpec{
		Name:       "silence",
		Type:       ebpf.XDP,
		AttachType: ebpf.AttachXDP,
		License:    "Dual MIT/GPL",
		Flags:      jumbo.ProgramFlags(),
		Instructions: asm.Instructions{
			asm.LoadMapValue(asm.R2, g.flag.FD(), 0),
			asm.LoadMem(asm.R2, asm.R2, 0, asm.Word),
			asm.JNE.Imm(asm.R2, 0, "shut"),
			asm.LoadMapPtr(asm.R2, g.behind.FD()),
			asm.Mov.Imm(asm.R3, int32(place)),
			asm.FnTailCall.Call(),
			asm.Mov.Imm(asm.R0, xdpPass),
			asm.Return(),
			asm.Mov.Imm(asm.R0, xdpDrop).WithSymbol("shut"),
			asm.Return(),
		},
	})
}

// shut makes every gate drop, for good. The gates keep what they need of the maps.
func (g gates) shut() error {
	return errors.Join(g.flag.Put(uint32(0), uint32(1)), g.flag.Close(), g.behind.Close())
}
