package bench

import (
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/smallfile"
)

// ObjectCase names the case that times the program in Options.Object.
const ObjectCase = "object"

const largestObject = 64 << 20 // bytes

// An object is a file with somebody else's XDP program.
type object struct {
	path    string
	program string
	spec    *ebpf.CollectionSpec
}

// readObject needs no privilege.
func readObject(path string) (object, error) {
	o := object{path: path}
	data, err := smallfile.Read(path, largestObject)
	if err != nil {
		return o, fmt.Errorf("reading the object: %w", err)
	}
	file, err := elf.NewFile(bytes.NewReader(data))
	if err != nil && bytes.HasPrefix(data, []byte(elf.ELFMAG)) {
		return o, fmt.Errorf("%s is damaged or cut short", path)
	}
	if err != nil || file.Machine != elf.EM_BPF {
		return o, fmt.Errorf("%s is not a BPF object; make one with `clang -O2 -g -target bpf -c`", path)
	}
	if o.spec, err = ebpf.LoadCollectionSpecFromReader(bytes.NewReader(data)); err != nil {
		return o, fmt.Errorf("%s cannot be read as a BPF object: %w", path, err)
	}
	names := entryPrograms(o.spec)
	if len(names) == 0 {
		return o, fmt.Errorf(`%s has no XDP program; mark one with SEC("xdp")`, path)
	}
	if len(names) > 1 {
		return o, fmt.Errorf("%s has %d XDP programs (%s); build it with only the one to time", path, len(names), strings.Join(names, ", "))
	}
	o.program = names[0]
	confine(o.spec)
	return o, nil
}

// entryPrograms names the XDP programs that an interface could run.
func entryPrograms(spec *ebpf.CollectionSpec) (names []string) {
	for name, p := range spec.Programs {
		if p.Type == ebpf.XDP && p.AttachType != ebpf.AttachXDPDevMap && p.AttachType != ebpf.AttachXDPCPUMap {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// confine leaves out all but XDP, and makes the maps private. A pinned one
// would outlive the benchmark, or be one that a running program uses.
func confine(spec *ebpf.CollectionSpec) {
	maps.DeleteFunc(spec.Programs, func(_ string, p *ebpf.ProgramSpec) bool { return p.Type != ebpf.XDP })
	maps.DeleteFunc(spec.Maps, func(_ string, m *ebpf.MapSpec) bool { return m.Type == ebpf.StructOpsMap })
	for _, m := range spec.Maps {
		m.Pinning = ebpf.PinNone
	}
}

func (o object) recipe() recipe {
	about := fmt.Sprintf("%s in %s, on the frames and routes of fib4", o.program, filepath.Base(o.path))
	return recipe{ObjectCase, about, o.load}
}

// load gives the program the namespace of a router, so that it sees none of the machine's own routes or sockets.
func (o object) load(r *rig) (subject, error) {
	loaded, err := ebpf.NewCollection(o.spec)
	if err != nil {
		return subject{}, o.refusal(err)
	}
	r.undo = append(r.undo, loaded.Close)
	s, err := routes{count: few}.lookUp(r)
	if err != nil {
		return s, err
	}
	for _, frame := range s.frames {
		copy(frame, ownMAC[:])
	}
	s.program = loaded.Programs[o.program]
	s.foreign = o.spec.Programs[o.program]
	s.readsMAC = true
	s.handled = nil
	return s, nil
}

func (o object) refusal(err error) error {
	refused, byVerifier := errors.AsType[*ebpf.VerifierError](err)
	if byVerifier && reasonIn(refused.Log) != "" {
		return fmt.Errorf("the verifier refuses %s: %s", o.path, reasonIn(refused.Log))
	}
	return fmt.Errorf("the kernel cannot load %s: %w", o.path, err)
}

// reasonIn returns the last line of a verifier's log that says what is wrong.
func reasonIn(log []string) string {
	closingLines := []string{"processed ", "verification time ", "stack depth "}
	for i, line := range slices.Backward(log) {
		line = strings.TrimSpace(line)
		closes := slices.ContainsFunc(closingLines, func(start string) bool { return strings.HasPrefix(line, start) })
		if line == "" || closes {
			continue
		}
		// Of a bad access, the last line names only the register.
		if i > 0 && strings.HasPrefix(log[i-1], "invalid access") {
			return log[i-1] + "; " + line
		}
		return line
	}
	return ""
}

// matchForeign lets the harness jump to a program, which the kernel allows only among those of one kind.
func matchForeign(spec *ebpf.CollectionSpec, foreign *ebpf.ProgramSpec) error {
	harness := spec.Programs["harness"]
	harness.Flags = foreign.Flags & unix.BPF_F_XDP_HAS_FRAGS
	harness.AttachType = foreign.AttachType
	addsMetadata := slices.ContainsFunc(foreign.Instructions, func(i asm.Instruction) bool {
		return i.IsBuiltinCall() && i.Constant == int64(asm.FnXdpAdjustMeta)
	})
	return errors.Join(spec.Variables["foreign"].Set(true), spec.Variables["adds_metadata"].Set(addsMetadata))
}
