package bench

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/jumbo"
	"github.com/spinney-net/spinney/internal/traffic"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/testenv/bench/internal/programs"
)

const (
	warmUpRuns = 20_000
	timedRuns  = 50_000
	allRuns    = warmUpRuns + timedRuns

	mostWaited = 700_000 // runs, for another CPU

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
	twoCPUs  bool // run it at the same time
	baseline bool // and none of Spinney's
	// handled counts the frames that have taken the path that is meant.
	handled func() (uint64, error)
}

// A harness gives a subject another of its frames on every run.
type harness struct {
	subject
	runners []programs.HarnessObjects // one for each CPU
	arrived *ebpf.Map
}

func newHarness(s subject) (*harness, error) {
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
	h := &harness{subject: s}
	h.runners = make([]programs.HarnessObjects, 1, 2)
	if s.twoCPUs {
		h.runners = h.runners[:2]
	}
	err = errors.Join(err, spec.Variables["runners"].Set(uint64(len(h.runners))))
	err = errors.Join(err, spec.Variables["most_waited"].Set(uint64(mostWaited)))
	if err == nil {
		err = h.load(spec)
	}
	if err != nil {
		h.close()
		return nil, fmt.Errorf("loading the harness: %w", err)
	}
	return h, nil
}

func (h *harness) load(spec *ebpf.CollectionSpec) (err error) {
	spec.Maps[".data.arrived"].Flags |= unix.BPF_F_MMAPABLE // as the library would make it
	if h.arrived, err = ebpf.NewMap(spec.Maps[".data.arrived"]); err != nil {
		return err
	}
	options := &ebpf.CollectionOptions{MapReplacements: map[string]*ebpf.Map{".data.arrived": h.arrived}}
	for i := range h.runners {
		if err := spec.LoadAndAssign(&h.runners[i], options); err != nil {
			return err
		}
		if err := h.runners[i].Subject.Put(uint32(0), h.program); err != nil {
			return err
		}
	}
	return nil
}

func (h *harness) close() {
	_ = h.arrived.Close()
	for i := range h.runners {
		_ = h.runners[i].Close()
	}
}

// sample returns the nanoseconds that a frame takes. It fails unless every frame
// was counted, since a drop is quicker than any forwarding.
func (h *harness) sample(seed uint64) (float64, error) {
	before, err := h.handled()
	if err != nil {
		return 0, err
	}
	clocks, err := h.runAll(seed)
	after, errAfter := h.handled()
	if err := errors.Join(err, errAfter); err != nil {
		return 0, err
	}
	var ran uint64
	started := clocks[0].Started
	ended := clocks[0].Ended
	for _, clock := range clocks {
		// A signal makes the library start the runs again, and the clock then runs on below zero.
		ran += allRuns - clock.RunsLeft + clock.Waited
		started = min(started, clock.Started)
		ended = max(ended, clock.Ended)
	}
	if after-before != ran {
		return 0, fmt.Errorf("only %d of %d frames took the path that was to be timed", after-before, ran)
	}
	return float64(ended-started) / timedRuns / float64(len(clocks)), nil
}

func (h *harness) runAll(seed uint64) (clocks []programs.HarnessClock, err error) {
	clocks = make([]programs.HarnessClock, len(h.runners))
	if !h.twoCPUs {
		return clocks, h.on(func() error { return h.run(0, allRuns, seed, &clocks[0]) })
	}
	if err := h.arrived.Put(uint32(0), uint64(0)); err != nil {
		return nil, err
	}
	var group errgroup.Group
	for cpu := range clocks {
		group.Go(func() error {
			return traffic.OnCPU(cpu, func() error {
				return h.run(cpu, mostWaited+allRuns, seed+uint64(cpu), &clocks[cpu])
			})
		})
	}
	return clocks, group.Wait()
}

func (h *harness) run(runner int, repeat uint32, seed uint64, clock *programs.HarnessClock) error {
	objects := &h.runners[runner]
	if err := objects.Clock.Set(programs.HarnessClock{RunsLeft: allRuns, Random: seed}); err != nil {
		return err
	}
	verdict, err := objects.Harness.Run(&ebpf.RunOptions{Data: h.frames[0], Repeat: repeat})
	if err == nil && loader.Verdict(verdict) != loader.Redirect {
		err = errors.New("not all frames took the path that was to be timed")
	}
	return errors.Join(err, objects.Clock.Get(clock))
}
