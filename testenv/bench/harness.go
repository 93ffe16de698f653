package bench

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"golang.org/x/sync/errgroup"

	"github.com/spinney-net/spinney/internal/jumbo"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/testenv/bench/internal/programs"
)

const (
	warmUpRuns = 20_000
	timedRuns  = 50_000
	allRuns    = warmUpRuns + timedRuns

	mostWaited = 200_000 // runs, for another CPU
	mostTries  = 5       // at a sample in which two CPUs run together

	firstByte = 6 // that the harness restores
	wordSize  = 8
)

// A subject is a program that is ready to be timed.
type subject struct {
	program  *ebpf.Program
	frames   [][]byte // all of one size, and a power of two in number
	headers  int      // the bytes of a frame that the program reads or changes
	on       traffic.Host
	readsMAC bool
	twoCPUs  bool              // run it at the same time
	baseline bool              // and none of Spinney's
	foreign  *ebpf.ProgramSpec // if it is a user's, whose every verdict will do
	inGo     func() error      // if set, this is timed in place of a program
	// handled counts the frames that have taken the path that is meant. It is nil if any will do.
	handled func() (uint64, error)
}

// A harness gives a subject another of its frames on every run.
type harness struct {
	subject
	objects programs.HarnessObjects
	cpus    []int
}

func newHarness(s subject) (*harness, error) {
	wanted := 1
	if s.twoCPUs {
		wanted = 2
	}
	cpus, err := firstCPUs(wanted)
	if err != nil {
		return nil, err
	}
	if s.inGo != nil {
		return &harness{subject: s, cpus: cpus}, nil
	}
	spec, err := programs.LoadHarness()
	if err != nil {
		return nil, err
	}
	if !jumbo.Redirected() || s.baseline {
		spec.Programs["harness"].Flags = 0 // as the subject has them
	}
	words := (s.headers - firstByte + wordSize - 1) / wordSize
	var frames []byte
	for _, frame := range s.frames {
		frames = append(frames, frame[firstByte:][:words*wordSize]...)
	}
	store := spec.Maps[".data.frames"]
	store.Key = nil
	store.Value = nil
	store.ValueSize = uint32(len(frames))
	store.Contents = []ebpf.MapKV{{Key: uint32(0), Value: frames}}
	spec.Variables["frames"].Value = frames[:wordSize]
	err = errors.Join(
		spec.Variables["frame_bytes"].Set(uint32(len(s.frames[0]))), spec.Variables["frame_words"].Set(uint32(words)),
		spec.Variables["frame_mask"].Set(uint32(len(s.frames)-1)), spec.Variables["timed_runs"].Set(uint64(timedRuns)))
	if s.readsMAC {
		err = errors.Join(err, spec.Variables["first_word"].Set([wordSize]byte(s.frames[0])))
	}
	if s.foreign != nil {
		err = errors.Join(err, matchForeign(spec, s.foreign))
	}
	err = errors.Join(err, spec.Variables["runners"].Set(uint64(len(cpus))))
	err = errors.Join(err, spec.Variables["second_cpu"].Set(uint32(cpus[len(cpus)-1])))
	err = errors.Join(err, spec.Variables["most_waited"].Set(uint64(mostWaited)))
	h := &harness{subject: s, cpus: cpus}
	if err == nil {
		err = h.load(spec)
	}
	if err != nil {
		h.close()
		return nil, fmt.Errorf("loading the harness: %w", err)
	}
	return h, nil
}

func (h *harness) load(spec *ebpf.CollectionSpec) error {
	if err := spec.LoadAndAssign(&h.objects, nil); err != nil {
		return err
	}
	return h.objects.Subject.Put(uint32(0), h.program)
}

func (h *harness) close() { _ = h.objects.Close() }

// sample returns the nanoseconds that a frame takes. If something else has kept
// one of two CPUs from running beside the other, it tries again.
func (h *harness) sample(seed uint64) (float64, error) {
	if h.inGo != nil {
		return timeInGo(h.cpus[0], h.inGo)
	}
	for try := 1; ; try++ {
		clocks, err := h.runCounted(seed)
		if err != nil {
			return 0, err
		}
		if clocks.together() || try == mostTries {
			return clocks.nanoseconds(), nil
		}
	}
}

// runCounted fails unless every frame was counted, since a drop is quicker than any forwarding.
func (h *harness) runCounted(seed uint64) (clocks, error) {
	if h.handled == nil {
		return h.runAll(seed)
	}
	before, err := h.handled()
	if err != nil {
		return nil, err
	}
	clocks, err := h.runAll(seed)
	after, errAfter := h.handled()
	if err := errors.Join(err, errAfter); err != nil {
		return nil, err
	}
	if after-before != clocks.runs() {
		return nil, fmt.Errorf("only %d of %d frames took the path that was to be timed", after-before, clocks.runs())
	}
	return clocks, nil
}

func (h *harness) runAll(seed uint64) (clocks, error) {
	var both [2]programs.HarnessClock
	for i := range both {
		both[i] = programs.HarnessClock{RunsLeft: allRuns, Random: seed + uint64(i)}
	}
	if err := errors.Join(h.objects.Clocks.Set(both), h.objects.Arrived.Set(uint64(0))); err != nil {
		return nil, err
	}
	var group errgroup.Group
	for _, cpu := range h.cpus {
		group.Go(func() error {
			return h.on(func() error { return pinned(cpu, h.run) })
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	err := h.objects.Clocks.Get(&both)
	if err == nil && both[0].Lost+both[1].Lost > 0 {
		err = errors.New("the harness could not undo what the program did to the frame's size")
	}
	return both[:len(h.cpus)], err
}

func (h *harness) run() error {
	repeat := uint32(allRuns)
	if len(h.cpus) > 1 {
		repeat += mostWaited // what is not waited comes after, and keeps this CPU busy while the other is timed
	}
	verdict, err := h.objects.Harness.Run(&ebpf.RunOptions{Data: h.frames[0], Repeat: repeat, Reset: h.forgetHome})
	if err == nil && h.foreign == nil && loader.Verdict(verdict) != loader.Redirect {
		err = errors.New("not all frames took the path that was to be timed")
	}
	return err
}

// forgetHome is for when a signal makes the library start the runs again, in another buffer.
func (h *harness) forgetHome() {
	var both [2]programs.HarnessClock
	if h.foreign != nil && h.objects.Clocks.Get(&both) == nil {
		both[0].Home = 0
		_ = h.objects.Clocks.Set(both) // or else the sample fails, for its lost runs
	}
}
