package cipher

import (
	"bytes"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/testenv/internal/interpreter"
)

// These reach every way that a block or a stride can end.
func tracedSizes() []int {
	if testing.Short() {
		return []int{0, 65, 300}
	}
	return []int{0, 1, 15, 16, 17, 63, 64, 65, 224, 225, 300, 1400, mostSealed}
}

// interpret runs each message, and reports the first instruction after which two traces differ.
func interpret(t *testing.T, name string, in []message, verdict uint32) (out []message, instruction int, leaks bool) {
	t.Helper()
	spec, err := loadHarness()
	fixture.Check(t, err)
	machine, err := interpreter.New(spec)
	fixture.Check(t, err)
	var first interpreter.Trace
	for _, m := range in {
		result, err := machine.Run(name, m)
		fixture.Check(t, err)
		if result.Verdict != verdict {
			t.Fatalf("%s gave the verdict %d, not %d", name, result.Verdict, verdict)
		}
		out = append(out, result.Frame)
		if first == nil {
			first = result.Trace
		}
		if !leaks {
			instruction, leaks = first.Diverges(result.Trace)
		}
	}
	return out, instruction, leaks
}

// alike is interpret for a program that must not leak.
func alike(t *testing.T, name string, in []message, verdict uint32) []message {
	t.Helper()
	out, instruction, leaks := interpret(t, name, in, verdict)
	if leaks {
		t.Errorf("%s leaks at instruction %d, for frames of %d bytes", name, instruction, len(in[0]))
	}
	return out
}

// secrets are messages that have only their size in common.
func secrets(size int) []message {
	all := []message{make(message, headSize+size), bytes.Repeat([]byte{0xff}, headSize+size)}
	for seed := range 3 {
		all = append(all, randomMessage(seed, size))
	}
	return all
}

// forgeries have a tag that is wrong in one bit, for each bit, or else is wrong all over.
func forgeries(t *testing.T) []message {
	const size = 20
	all := secrets(size)
	sealed := randomMessage(0, size).sealed(t)
	for bit := range 8 * len(sealed.tag()) {
		all = append(all, sealed.flipped(8*headSize-1-bit))
	}
	return all
}

func TestTheTraceHidesKeyAndText(t *testing.T) {
	for _, size := range tracedSizes() {
		plain := secrets(size)
		sealed := alike(t, "seal", plain, pass)
		opened := alike(t, "open", sealed, pass)
		for i := range plain {
			if !bytes.Equal(sealed[i], plain[i].sealed(t)) || !bytes.Equal(opened[i].text(), plain[i].text()) {
				t.Fatalf("the interpreter disagrees with x/crypto on %d bytes", size)
			}
		}
	}
}

func TestTheTraceHidesWhereATagDiffers(t *testing.T) {
	alike(t, "open", forgeries(t), drop)
}

// No random key brings the accumulator to p or over, where a careless reduction would branch.
func TestTheTraceHidesTheLastReduction(t *testing.T) {
	var frames []message
	for _, accumulator := range [][5]uint64{{}, mostLimbs, {1<<32 - 6, 1<<32 - 1, 1<<32 - 1, 1<<32 - 1, 3}} {
		frames = append(frames, stepFrame(t, harnessStep{Accumulator: accumulator}))
	}
	alike(t, "mac_step", frames, pass)
}

func TestTheTraceShowsLeaks(t *testing.T) {
	if _, _, leaks := interpret(t, "leak_by_branch", forgeries(t), drop); !leaks {
		t.Error("a comparison that stops early went unnoticed")
	}
	if _, _, leaks := interpret(t, "leak_by_address", secrets(0), pass); !leaks {
		t.Error("an address that depends on the key went unnoticed")
	}
}
