package bench

import (
	"errors"
	"fmt"
	"unsafe"

	"github.com/cilium/ebpf"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/jumbo"
	"github.com/spinney-net/spinney/testenv/bench/internal/programs"
)

// rewinding returns a program that gives a table's the same frame for ever. That must have the
// first counter of the first key in the first slot.
func (r *rig) rewinding(transit *ebpf.Program, frame []byte) (*ebpf.Program, error) {
	seals, err := sealsBehind(transit)
	if err != nil {
		return nil, err
	}
	defer func() { _ = seals.Close() }()
	spec, err := programs.LoadRewind()
	if err != nil {
		return nil, err
	}
	spec.Programs["rewind"].Flags = jumbo.ProgramFlags()
	spec.Maps["seals"].ValueSize = seals.ValueSize()
	spec.Maps["seals"].MaxEntries = seals.MaxEntries()
	spec.Maps["seals"].Flags = seals.Flags()
	var seal bpf.Seal
	padded := make([]byte, spec.Variables["sealed_frame"].Size())
	copy(padded, frame)
	err = errors.Join(
		spec.Variables["frame_bytes"].Set(uint32(len(frame))),
		spec.Variables["window_at"].Set(uint32(unsafe.Offsetof(seal.Opening)+unsafe.Offsetof(seal.Opening[0].Window))),
		spec.Variables["sealed_frame"].Set(padded))
	if err != nil {
		return nil, err
	}
	var objects programs.RewindObjects
	options := ebpf.CollectionOptions{MapReplacements: map[string]*ebpf.Map{"seals": seals}}
	if err := spec.LoadAndAssign(&objects, &options); err != nil {
		return nil, fmt.Errorf("loading the rewinder: %w", err)
	}
	r.undo = append(r.undo, func() { _ = objects.Close() })
	return objects.Rewind, objects.Opener.Put(uint32(0), transit)
}

// sealsBehind goes the way that a sealed frame does, since the loader hands out no map of keys.
func sealsBehind(transit *ebpf.Program) (*ebpf.Map, error) {
	guards, err := mapOf(transit, "guards")
	if err != nil {
		return nil, err
	}
	defer func() { _ = guards.Close() }()
	var opener *ebpf.Program
	if err := guards.Lookup(bpf.GuardJumpSealed, &opener); err != nil {
		return nil, err
	}
	defer func() { _ = opener.Close() }()
	return mapOf(opener, "seals")
}

func mapOf(program *ebpf.Program, name string) (*ebpf.Map, error) {
	info, err := program.Info()
	if err != nil {
		return nil, err
	}
	ids, _ := info.MapIDs()
	for _, id := range ids {
		m, err := ebpf.NewMapFromID(id)
		if err != nil {
			return nil, err
		}
		if about, err := m.Info(); err == nil && about.Name == name {
			return m, nil
		}
		_ = m.Close()
	}
	return nil, fmt.Errorf("%s has no map named %s", info.Name, name)
}
