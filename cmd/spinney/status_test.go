package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/agent"
)

// awaitPicture logs how long it has waited.
func (m *machine) awaitPicture(what string, holds func(agent.Picture) bool) (p agent.Picture) {
	m.Helper()
	began := time.Now()
	defer func() { m.Logf("then %q, after %.1f s: %q", what, time.Since(began).Seconds(), p.Troubles) }()
	fixture.Eventually(m.T, what, func() bool {
		var err error
		p, err = host.SurveyCall.Do(m.Context(), m.stateDir(), "")
		return err == nil && holds(p)
	})
	return p
}

func (m *machine) sees(trouble string) agent.Picture {
	m.Helper()
	return m.awaitPicture(trouble, func(p agent.Picture) bool { return strings.Contains(strings.Join(p.Troubles, "\n"), trouble) })
}

func (m *machine) seesNoTrouble() agent.Picture {
	m.Helper()
	return m.awaitPicture("no trouble", func(p agent.Picture) bool { return len(p.Troubles) == 0 })
}

func statesOf(p agent.Picture) (states string) {
	for _, n := range p.Nodes {
		states += fmt.Sprintf("%s:%s ", n.Name, n.State)
	}
	return states
}

func TestStatusNamesWhatAilsLinksOnTheFarSideOfARing(t *testing.T) {
	s, ms := newJoinedSite(t, "abcde")
	a, c, d := ms[0], ms[2], ms[3]
	s.connect(a, ms[1])
	s.connect(ms[1], c)
	s.connect(d, ms[4])
	s.connect(ms[4], a)
	wires := s.newSwitch(true, c, d)
	joinAll(ms...)
	a.awaitPicture("five links", func(p agent.Picture) bool { return len(p.Links) == 5 && len(p.WeakLinks)+len(p.Troubles) == 0 })
	if out := a.do("status", "--check").succeeds(t); !strings.HasPrefix(out, "No troubles.") || strings.Count(out, "\n") > 8 {
		t.Error(out)
	}
	const link = "the link c (eth2) - d (eth2)"

	fixture.Check(t, wires[0][1].Cut())
	p := a.sees(link + " is down since")
	if !slices.Equal(p.WeakNodes, []string{"a", "b", "e"}) || len(p.WeakLinks) != 4 {
		t.Errorf("%+v", p)
	}
	if r := a.do("status", "--check", "--json"); r.status != 1 || !json.Valid([]byte(r.stdout)) {
		t.Errorf("%+v", r)
	}
	for _, m := range []*machine{c, d} {
		m.kill()
		m.join("eth*")
	}
	settle(ms...)
	a.sees(link + " is down since")
	a.do("forget", "c").succeeds(t)
	a.seesNoTrouble()

	for range 3 {
		fixture.Check(t, wires[0].Mend())
		c.awaitLinksUp(2)
		a.awaitPicture("the link", func(p agent.Picture) bool { return len(p.Links) == 5 })
		fixture.Check(t, wires[0][1].Cut())
		c.await("it is down", func(s host.Status) bool { return linksUp(s) == 1 })
	}
	fixture.Check(t, wires[0].Mend())
	a.sees(link + " is flapping")
	a.seesNoTrouble()

	between := &machine{site: s, Host: wires[0][1].Host}
	between.run("nft", "table netdev t { chain c { type filter hook ingress device eth1 priority 0; numgen inc mod 5 0 drop; }; }")
	a.sees(link + " loses")
	between.run("nft", "flush ruleset")
	a.seesNoTrouble()
}

func TestStatusNamesWhatAilsHostsOnTheFarSideOfARing(t *testing.T) {
	s, ms := newJoinedSite(t, "abcde")
	a, c, d := ms[0], ms[2], ms[3]
	wires := s.ring(ms...)
	fixture.Check(t, os.Mkdir(d.stateDir(), 0o700))
	fixture.Check(t, unix.Mount("tmpfs", d.stateDir(), "tmpfs", 0, "size=256k,mode=700"))
	t.Cleanup(func() {
		d.kill()
		d.do("unload")
		fixture.Check(t, unix.Unmount(d.stateDir(), unix.MNT_DETACH))
	})
	joinAll(ms...)
	a.seesNoTrouble()

	fixture.Check(t, c.agent.Process.Signal(syscall.SIGSTOP))
	if states := statesOf(a.sees("no answer from c;")); states != "a:up b:up c:silent d:up e:up " {
		t.Error(states)
	}
	fixture.Check(t, c.agent.Process.Signal(syscall.SIGCONT))
	a.seesNoTrouble()

	filler := filepath.Join(d.stateDir(), "filler")
	_ = os.WriteFile(filler, make([]byte, 1<<20), 0o600)
	a.sees("on d: the disk of")
	fixture.Check(t, os.Remove(filler))
	a.seesNoTrouble()

	c.do("drain").succeeds(t)
	a.sees("drained: c;")
	c.do("drain", "--undo").succeeds(t)
	a.seesNoTrouble()

	c.kill()
	fixture.Check(t, wires[1][1].Cut())
	fixture.Check(t, wires[2][0].Cut())
	if p := a.sees("missing since"); len(p.Troubles) != 1 || !strings.Contains(statesOf(p), "c:missing") {
		t.Errorf("%+v", p)
	}
	settle(a, ms[1], d, ms[4])
	a.kill()
	a.join("eth*")
	settle(a, ms[1], d, ms[4])
	a.sees(": c; start each")
	if r := a.do("forget", "cc", "--json"); r.status != 1 || !strings.Contains(r.stdout, `"error": "no node is named \"cc\"; did you mean \"c\"?"`) {
		t.Errorf("%+v", r)
	}
	a.do("forget", "c").succeeds(t)
	if states := statesOf(d.seesNoTrouble()); strings.Contains(states, "c:") {
		t.Error(states)
	}

	ms[1].do("unload").succeeds(t)
	d.awaitPicture("b has left", func(p agent.Picture) bool { return statesOf(p) == "a:up b:left d:up e:up " && len(p.Troubles) == 0 })
}

func TestStatusShowsALeafAndAReleasedHost(t *testing.T) {
	s, ms := newJoinedSite(t, "abrz")
	a, b, old, beyond := ms[0], ms[1], ms[2], ms[3]
	s.connect(a, b)
	b.invite(s.key, "--leaf")
	a.join("eth*")
	b.joinInvited()
	settle(a, b)
	if states := statesOf(a.seesNoTrouble()); states != "a:up b:up " {
		t.Error(states)
	}
	if r := b.do("status"); r.status != 1 || !strings.Contains(r.stderr, "a leaf may not ask") {
		t.Errorf("%+v", r)
	}
	b.do("unload").succeeds(t)

	old.binary = released(t, "71a799c")
	s.connect(a, old)
	s.connect(old, beyond)
	old.join("eth*")
	beyond.join("eth*")
	settle(a, old, beyond)
	a.awaitPicture("both", func(p agent.Picture) bool {
		return strings.HasSuffix(statesOf(p), "r:unasked z:unasked ") && len(p.Links) == 2 && len(p.Troubles) == 0
	})
}
