// Package interpreter runs compiled XDP programs outside the kernel, and records every instruction
// and address. Two runs with equal traces look alike to a cache and to a branch predictor.
//
// It verifies nothing. An instruction or a helper that it does not know is an error.
package interpreter

import (
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
)

// A Machine holds the maps of one collection, on one CPU. They last from run to run.
type Machine struct {
	// Helpers are the kernel's functions. A test may add or replace some.
	Helpers map[asm.BuiltinFunc]Helper

	spec    *ebpf.CollectionSpec
	maps    []string // a pointer to a map is its place here
	values  map[entry]uint64
	regions [][]byte
	program *program
	depth   int
	trace   Trace
	fault   error // the first of this run
}

// A Result is what a run did.
type Result struct {
	Verdict uint32
	Frame   []byte
	Trace   Trace
}

// New makes a machine whose maps have the contents that spec gives them.
func New(spec *ebpf.CollectionSpec) (*Machine, error) {
	m := &Machine{Helpers: helpers(), spec: spec, values: map[entry]uint64{}, regions: make([][]byte, fixedRegions)}
	return m, m.fillMaps()
}

// Run puts a frame, in one buffer, through the program of that name.
func (m *Machine) Run(name string, frame []byte) (Result, error) {
	spec := m.spec.Programs[name]
	if spec == nil {
		return Result{}, fmt.Errorf("no program is named %s", name)
	}
	m.program = link(spec.Instructions)
	m.trace = make(Trace, 0, len(m.trace))
	m.fault = nil
	m.receive(frame)
	verdict := m.call(0, Arguments{start(contextRegion)})
	if m.fault != nil {
		return Result{}, fmt.Errorf("%s: %w", name, m.fault)
	}
	return Result{Verdict: uint32(verdict), Frame: m.frame(), Trace: m.trace}, nil
}

// fail ends the run after this instruction.
func (m *Machine) fail(err error) {
	if m.fault == nil {
		m.fault = err
	}
}
