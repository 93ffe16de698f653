package loader

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
)

const frontPin = "front"

// A Front is programs that only jump to those of a forwarder. With them on the
// interfaces, a new table needs no other program attached. Some drivers drop their carrier
// whenever theirs is swapped.
type Front struct {
	Transit, Tunnel, Ingress, FromLAN *ebpf.Program

	jumps *ebpf.Map
	leads *Forwarder
}

var frontNames = []string{"transit", "tunnel", "from_lan", "ingress"}

func (f *Front) programs() []**ebpf.Program {
	return []**ebpf.Program{&f.Transit, &f.Tunnel, &f.FromLAN, &f.Ingress}
}

// LoadFront loads the node's front, or adopts the one that is pinned.
func (n *Node) LoadFront() (*Front, error) {
	if f := n.adoptFront(); f != nil {
		return f, nil
	}
	f := &Front{}
	err := f.load()
	if err == nil && n.pins == nil && n.ethernetOnly { // no later agent can need it
		err = f.Tunnel.Close()
	}
	if err == nil && n.pins == nil && n.ownRoutes == nil {
		err = f.FromLAN.Close()
	}
	if err == nil && n.pins != nil {
		n.pins.remove(frontPin) // what an agent that was killed left of it
		err = n.pins.addFolder(frontPin, map[string]pinnable{
			"transit":  f.Transit,
			"tunnel":   f.Tunnel,
			"from_lan": f.FromLAN,
			"ingress":  f.Ingress,
			"jumps":    f.jumps,
		})
	}
	if err != nil {
		f.Close()
		return nil, explain(fmt.Errorf("loading the XDP programs: %w", err))
	}
	return f, nil
}

func (f *Front) load() (err error) {
	f.jumps, err = ebpf.NewMap(&ebpf.MapSpec{
		Name:       frontPin,
		Type:       ebpf.ProgramArray,
		KeySize:    4,
		ValueSize:  4,
		MaxEntries: uint32(len(frontNames)),
	})
	for place, program := range f.programs() {
		if err != nil {
			return err
		}
		*program, err = assemble(frontNames[place],
			asm.LoadMapPtr(asm.R2, f.jumps.FD()),
			asm.Mov.Imm(asm.R3, int32(place)),
			asm.FnTailCall.Call(),
			asm.Mov.Imm(asm.R0, int32(Pass)), // only before the first Lead
			asm.Return())
	}
	return err
}

func (n *Node) adoptFront() *Front {
	if n.pins == nil {
		return nil
	}
	dir := filepath.Join(n.pins.dir, frontPin)
	f := &Front{}
	var err error
	f.jumps, err = ebpf.LoadPinnedMap(filepath.Join(dir, "jumps"), nil)
	for place, program := range f.programs() {
		if err == nil {
			*program, err = ebpf.LoadPinnedProgram(filepath.Join(dir, frontNames[place]), nil)
		}
	}
	if err != nil {
		f.Close()
		return nil
	}
	n.pins.ours[frontPin] = true
	return f
}

// Lead sends every frame to a forwarder, the host's own last.
func (f *Front) Lead(to *Forwarder) (err error) {
	if f.leads == to {
		return nil
	}
	for place, program := range []*ebpf.Program{to.Transit, to.Tunnel, to.FromLAN, to.Ingress} {
		if program != nil {
			err = errors.Join(err, f.jumps.Put(uint32(place), program))
		}
	}
	if err != nil {
		return fmt.Errorf("switching to another table: %w", err)
	}
	f.leads = to
	return nil
}

// Close lets go of the front. Unless it is pinned, it then leads nowhere.
func (f *Front) Close() {
	for _, program := range f.programs() {
		_ = (*program).Close()
	}
	_ = f.jumps.Close()
}
