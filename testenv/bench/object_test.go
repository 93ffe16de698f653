package bench

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"

	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
)

func TestAnObjectIsTimed(t *testing.T) {
	fixture.NeedRoot(t)
	options := Options{Rounds: 1, Cases: []string{ObjectCase}, Object: "internal/programs/arithmetic_bpfel.o"}
	cases, err := PerPacket(t.Context(), options)
	fixture.Check(t, err)
	if len(cases) != 1 || len(cases[0].Nanoseconds) != 1 || !maps.Equal(cases[0].Verdicts, map[string]int{"XDP_REDIRECT": few}) {
		t.Errorf("%+v", cases)
	}
}

func TestObjectsThatCannotBeTimed(t *testing.T) {
	whole, err := os.ReadFile("internal/programs/arithmetic_bpfel.o")
	fixture.Check(t, err)
	half := filepath.Join(t.TempDir(), "half.o")
	fixture.Check(t, os.WriteFile(half, whole[:len(whole)/2], 0o600))
	for path, message := range map[string]string{
		"missing.o":                          "no such file",
		"object.go":                          "not a BPF object",
		"/bin/sh":                            "not a BPF object",
		half:                                 "cut short",
		"../../bpf/refusals_bpfel.o":         "no XDP program",
		"internal/programs/baseline_bpfel.o": "2 XDP programs (bare_redirect, fib)",
	} {
		if _, err := PerPacket(t.Context(), Options{Object: path}); err == nil || !strings.Contains(err.Error(), message) {
			t.Errorf("%s: got %v, want %q", path, err, message)
		}
	}
}

// prepareProgram treats some instructions as an object's.
func prepareProgram(t *testing.T, instructions ...asm.Instruction) (*harness, error) {
	fixture.NeedRoot(t)
	f, err := fabric.New("")
	fixture.Check(t, err)
	r := &rig{fabric: f}
	t.Cleanup(func() { fixture.Check(t, r.close()) })
	program := &ebpf.ProgramSpec{Type: ebpf.XDP, AttachType: ebpf.AttachXDP, License: "GPL", Instructions: instructions}
	spec := &ebpf.CollectionSpec{Programs: map[string]*ebpf.ProgramSpec{"mine": program}}
	return r.prepare(object{path: "mine.o", program: "mine", spec: spec}.recipe())
}

func TestTheVerifierIsQuoted(t *testing.T) {
	_, err := prepareProgram(t, asm.Return())
	if err == nil || err.Error() != "the verifier refuses mine.o: R0 !read_ok" {
		t.Errorf("got %v", err)
	}
}

// Each program returns what the helper does, which fails once the moves have added up.
func TestAFrameThatAnObjectResizesIsRestored(t *testing.T) {
	for helper, bytes := range map[asm.BuiltinFunc]int32{asm.FnXdpAdjustHead: -20, asm.FnXdpAdjustTail: -8, asm.FnXdpAdjustMeta: -8} {
		h, err := prepareProgram(t, asm.Mov.Imm(asm.R2, bytes), helper.Call(), asm.Return())
		if helper == asm.FnXdpAdjustMeta && strings.HasPrefix(fmt.Sprint(err), "the verifier refuses mine.o") {
			t.Logf("this kernel lacks a helper: %v", err)
			continue
		}
		fixture.Check(t, err)
		_, err = h.sample(1)
		fixture.Check(t, err)
		h.forgetHome()
		result, err := h.objects.Harness.Run(&ebpf.RunOptions{Data: h.frames[0], Repeat: 1000, Reset: h.forgetHome})
		if err != nil || result != 0 {
			t.Errorf("%v returned %d: %v", helper, int32(result), err)
		}
	}
}

func TestAnObjectPinsNothing(t *testing.T) {
	spec := &ebpf.CollectionSpec{Maps: map[string]*ebpf.MapSpec{"state": {Type: ebpf.Array, Pinning: ebpf.PinByName}}}
	confine(spec)
	if spec.Maps["state"].Pinning != ebpf.PinNone {
		t.Error("the map would be pinned")
	}
}
