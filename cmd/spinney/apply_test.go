package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/loader"
)

// nextPlan moves the roots, and returns the new file.
func (s *site) nextPlan(from string, epoch int) string {
	file := filepath.Join(s.dir, fmt.Sprint(epoch, ".plan"))
	spinney(s.T, "plan", s.topology, "--from", from, "--root", []string{"a", "c"}[epoch%2], "-o", file).succeeds(s.T)
	return file
}

// pins returns the folder in which the running agent keeps its programs.
func (m *machine) pins() string {
	open, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", m.agent.Process.Pid))
	for _, fd := range open {
		if dir, _ := os.Readlink(fd); host.IsBPFFS(dir) {
			return dir
		}
	}
	m.Fatal("the agent has no pins")
	return ""
}

func (m *machine) pinnedTables() int {
	tables, _ := filepath.Glob(filepath.Join(m.pins(), "table-*"))
	return len(tables)
}

func TestForwardingOutlivesTheAgent(t *testing.T) {
	a, b, c := line(t)
	losesNothing(a, c, func() {
		for _, m := range []*machine{b, a, c, b} {
			m.kill()
			m.start()
		}
		fixture.Check(t, b.agent.Process.Signal(syscall.SIGSTOP))
		echoes := a.awaitLinks("up").Counters.Echoes
		a.await("the stall has outlasted the timers", func(s host.Status) bool { return s.Counters.Echoes > echoes+60 })
		fixture.Check(t, b.agent.Process.Signal(syscall.SIGCONT))
	})
	for _, m := range []*machine{a, b, c} {
		if s := m.awaitLinks("up", "up"); s.Neighbours[0].Links[0].Flaps != 0 || m.pinnedTables() != 1 {
			t.Errorf("%+v, in %d tables", s, m.pinnedTables())
		}
		if strings.Contains(m.log(), "link down") {
			t.Error("no link failed, but the log says that one did")
		}
	}
}

func TestManyPlanChanges(t *testing.T) {
	last := 7
	if fixture.FullSize() {
		last = 21
	}
	a, b, c := line(t)
	losesNothing(a, c, func() {
		file := a.plan
		for epoch := 2; epoch <= last; epoch++ {
			file = a.nextPlan(file, epoch)
			for _, step := range [][]string{{"apply", file, "--stage"}, {"apply", "--activate"}} {
				for _, m := range []*machine{a, b, c} {
					m.do(step...).succeeds(t)
				}
			}
		}
	})
	if s := b.awaitLinks("up", "up"); int(s.Epoch) != last || int(*s.PreviousEpoch) != last-1 || b.pinnedTables() != 2 {
		t.Errorf("%+v, in %d tables", s, b.pinnedTables())
	}
}

// The moments of the kills are spread over the time that the work takes, and any
// moment must do.
func TestTheAgentCanBeKilledAtAnyStep(t *testing.T) {
	steps := 6
	if fixture.FullSize() {
		steps = 12
	}
	a, b, c := line(t)
	losesNothing(a, c, func() {
		b.kill()
		began := time.Now()
		b.start()
		took := time.Since(began)
		file := a.plan
		for step := range steps {
			moment := took * time.Duration(step) / time.Duration(steps)
			b.kill()
			b.launch()
			time.Sleep(moment) // chooses the moment of the kill
			b.kill()
			b.start()
			file = a.nextPlan(file, 2+step)
			for _, flag := range []string{"--stage", "--activate"} {
				victim := b.agent.Process
				killed := make(chan error)
				time.AfterFunc(moment, func() { killed <- victim.Kill() })
				b.do("apply", file, flag)
				fixture.Check(t, <-killed)
				b.kill()
				b.start()
				for _, m := range []*machine{b, a, c} {
					m.do("apply", file, flag).succeeds(t)
				}
			}
		}
	})
	if s := b.awaitLinks("up", "up"); int(s.Epoch) != 1+steps || b.pinnedTables() != 2 {
		t.Errorf("%+v, in %d tables", s, b.pinnedTables())
	}
}

func TestBadPlansChangeNothing(t *testing.T) {
	a, b, c := line(t)
	next, err := os.ReadFile(a.nextPlan(a.plan, 2))
	fixture.Check(t, err)
	losesNothing(a, c, func() {
		b.do("apply", "--activate").fails(t, 1, "no plan is staged")
		for message, text := range map[string]string{
			"cut short":  string(next[:len(next)/2]),
			"checksum":   strings.Replace(string(next), "eth2", "eth3", 1),
			"upgrade it": strings.Replace(string(next), `"version":3`, `"version":99`, 1),
		} {
			bad := writeFile(t, "bad.plan", text)
			b.do("apply", bad, "--stage").fails(t, 1, message)
			b.kill()
			b.do("run", "--plan", bad).fails(t, 1, message)
			b.start()
		}
		// This start fails only once it has loaded its programs.
		b.kill()
		b.do("run", "--link", "c=eth1").fails(t, 1, "cannot lead both")
		b.start()
	})
	if s := b.awaitLinks("up", "up"); s.Epoch != 1 || s.StagedEpoch != nil {
		t.Errorf("%+v", s)
	}
}

func TestTheActivePlanSurvivesAReboot(t *testing.T) {
	a, b, c := line(t)
	file := a.nextPlan(a.plan, 2)
	for _, m := range []*machine{a, b, c} {
		m.do("apply", file, "--stage", "--activate").succeeds(t)
	}
	pins := b.pins()
	b.kill()
	fixture.Check(t, loader.Unpin(pins))
	b.start() // with the first plan, as its unit file would
	if epoch := b.awaitLinks("up", "up").Epoch; epoch != 2 {
		t.Errorf("epoch %d", epoch)
	}
	a.awaitLinks("up")
	c.awaitLinks("up")
	losesNothing(a, c, func() {})
}
