package bench

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"

	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/testenv/bench/internal/programs"
)

const (
	warmUpRuns = 20_000
	timedRuns  = 50_000

	firstByte = 6 // that the harness restores
	wordSize  = 8
)

// A subject is a program that is ready to be timed.
type subject struct {
	program *ebpf.Program
	frames  [][]byte // all of one size, and a power of two in number
	headers int      // the bytes of a frame that the program reads or changes
	on      traffic.Host
	// handled counts the frames that have taken the path that is meant.
	handled func() (uint64, error)
}

// A harness gives a subject another of its frames on every run.
type harness struct {
	subject
	objects programs.HarnessObjects
}

func newHarness(s subject) (*harness, error) {
	spec, err := programs.LoadHarness()
	if err != nil {
		return nil, err
	}
	words := (s.headers - firstByte + wordSize - 1) / wordSize
	var frames []byte
	for _, frame := range s.frames {
		frames = append(frames, frame[firstByte:][:words*wordSize]...)
	}
	store := spec.Maps[".data.frames"]
	store.Key, store.Value, store.ValueSize, store.Contents = nil, nil, uint32(len(frames)), []ebpf.MapKV{{Key: uint32(0), Value: frames}}
	spec.Variables["frames"].Value = frames[:wordSize]
	err = errors.Join(
		spec.Variables["frame_size"].Set(uint32(len(s.frames[0]))), spec.Variables["frame_words"].Set(uint32(words)),
		spec.Variables["frame_mask"].Set(uint32(len(s.frames)-1)), spec.Variables["timed_runs"].Set(uint64(timedRuns)))
	h := &harness{subject: s}
	if err := errors.Join(err, spec.LoadAndAssign(&h.objects, nil)); err != nil {
		return nil, fmt.Errorf("loading the harness: %w", err)
	}
	if err := h.objects.Subject.Put(uint32(0), s.program); err != nil {
		return nil, errors.Join(err, h.objects.Close())
	}
	return h, nil
}

// sample returns the nanoseconds that a frame takes. It fails unless every frame
// was counted, since a drop is quicker than any forwarding.
func (h *harness) sample(seed uint64) (float64, error) {
	const runs = warmUpRuns + timedRuns
	before, err := h.handled()
	clock := programs.HarnessClock{RunsLeft: runs, Random: seed}
	if err := errors.Join(err, h.objects.Clock.Set(clock)); err != nil {
		return 0, err
	}
	var verdict uint32
	err = h.on(func() (err error) {
		verdict, err = h.objects.Harness.Run(&ebpf.RunOptions{Data: h.frames[0], Repeat: runs})
		return err
	})
	after, errAfter := h.handled()
	if err := errors.Join(err, errAfter, h.objects.Clock.Get(&clock)); err != nil {
		return 0, err
	}
	// A signal makes the library start the runs again, and the clock then runs on below zero.
	if ran := runs - clock.RunsLeft; loader.Verdict(verdict) != loader.Redirect || after-before != ran {
		return 0, fmt.Errorf("only %d of %d frames took the path that was to be timed", after-before, ran)
	}
	return float64(clock.Ended-clock.Started) / timedRuns, nil
}
