package cipher

import (
	"bytes"
	"encoding/binary"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/spinney-net/spinney/internal/fixture"
)

// The greatest limbs that struct poly1305 allows between blocks.
var mostLimbs = [5]uint64{3<<32 - 1, 1<<32 - 1, 1<<32 - 1, 1<<32 - 1, 3}

func stepFrame(t *testing.T, step harnessStep) message {
	frame, err := binary.Append(nil, binary.LittleEndian, step)
	fixture.Check(t, err)
	return frame
}

func runStep(t *testing.T, program *ebpf.Program, step harnessStep) harnessStep {
	t.Helper()
	_, err := binary.Decode(run(t, program, stepFrame(t, step), pass), binary.LittleEndian, &step)
	fixture.Check(t, err)
	return step
}

// poly1305 gives the program a block at a time. The AEAD has no short blocks, so the 1 after one is put in here.
func poly1305(t *testing.T, program *ebpf.Program, key, text []byte) []byte {
	step := harnessStep{Key: [32]byte(key), Absorb: 1}
	for block := range slices.Chunk(text, 16) {
		var n [17]byte
		n[copy(n[:], block)] = 1
		step.Block, step.Top = [16]byte(n[:]), uint32(n[16])
		step = runStep(t, program, step)
	}
	return step.Tag[:]
}

func TestExtremeLimbsAgreeWithMathBig(t *testing.T) {
	program := load(t, "mac_step")
	random := rand.New(seeded(1))
	steps := 50_000
	if testing.Short() {
		steps = 3000
	}
	for range steps {
		step := extremeStep(random)
		got := runStep(t, program, step)
		accumulator, tag := slowStep(step)
		if reduce(sumOfLimbs(got.Accumulator)).Cmp(accumulator) != 0 || !bytes.Equal(got.Tag[:], tag) {
			t.Fatalf("%+v gave %x and the tag %x, not %x and %x", step, got.Accumulator, got.Tag, accumulator, tag)
		}
		for i, limb := range got.Accumulator {
			if limb > mostLimbs[i] {
				t.Fatalf("%+v left limb %d at %#x", step, i, limb)
			}
		}
	}
}

// extremeStep draws most limbs from the ends of their ranges, where sums overflow and carries run far.
func extremeStep(random *rand.Rand) harnessStep {
	atMost := random.Float64()
	limb := func(most uint64) uint64 {
		if random.Float64() < atMost {
			return most
		}
		near := random.Uint64N(min(most+1, 8))
		choices := []uint64{0, near, most - near, (most - near) % (1 << 32), random.Uint64N(most + 1)}
		return choices[random.IntN(len(choices))]
	}
	step := harnessStep{Top: uint32(limb(1)), Absorb: min(random.Uint32N(4), 1)}
	for i, most := range mostLimbs {
		step.Accumulator[i] = limb(most)
	}
	for _, words := range [][]byte{step.Key[:], step.Block[:]} {
		for word := range slices.Chunk(words, 4) {
			binary.LittleEndian.PutUint32(word, uint32(limb(1<<32-1)))
		}
	}
	return step
}

// slowStep follows RFC 8439, 2.5.1.
func slowStep(step harnessStep) (a *big.Int, tag []byte) {
	clamp, _ := new(big.Int).SetString("0ffffffc0ffffffc0ffffffc0fffffff", 16)
	r, s := number(step.Key[:16]), number(step.Key[16:])
	r.And(r, clamp)
	a = sumOfLimbs(step.Accumulator)
	if step.Absorb != 0 {
		a.Add(a, number(append(step.Block[:], byte(step.Top))))
		a.Mul(a, r)
	}
	a = reduce(a)
	tag = s.Add(s, a).FillBytes(make([]byte, 17))
	slices.Reverse(tag)
	return a, tag[:16]
}

func reduce(n *big.Int) *big.Int {
	p, _ := new(big.Int).SetString("3fffffffffffffffffffffffffffffffb", 16)
	return new(big.Int).Mod(n, p)
}

func number(littleEndian []byte) *big.Int {
	bigEndian := slices.Clone(littleEndian)
	slices.Reverse(bigEndian)
	return new(big.Int).SetBytes(bigEndian)
}

func sumOfLimbs(limbs [5]uint64) *big.Int {
	sum := new(big.Int)
	for _, limb := range slices.Backward(limbs[:]) {
		sum.Lsh(sum, 32)
		sum.Add(sum, new(big.Int).SetUint64(limb))
	}
	return sum
}
