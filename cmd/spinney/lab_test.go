package main

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/spinney-net/spinney/cmd/internal/labd"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fixture"
)

// A testLab is a name that no other test uses.
type testLab struct {
	*testing.T
	name string
}

func newTestLab(t *testing.T) testLab {
	fixture.NeedRoot(t)
	t.Parallel()
	l := testLab{t, fmt.Sprintf("%.25s-%d", t.Name(), os.Getpid())}
	t.Cleanup(func() { l.do("down") })
	return l
}

func (l testLab) args(args ...string) []string {
	return append([]string{"lab", "--name", l.name}, args...)
}

func (l testLab) do(args ...string) result {
	l.Helper()
	return spinney(l.T, l.args(args...)...)
}

func (l testLab) namespaces() []string {
	names, _ := filepath.Glob("/run/netns/spinney." + l.name + ".*")
	return names
}

func (l testLab) isGone() bool {
	return len(l.namespaces()) == 0 && !slices.Contains(fabric.Names(), l.name)
}

func TestLabVerbs(t *testing.T) {
	l := newTestLab(t)
	path := func() string { return fmt.Sprint(decode[trace](t, l.do("trace", "0", "2", "--json")).Path) }
	l.do("up", "ring:5", "--probe-misses", "30").succeeds(t)
	l.do("up", "ring:5").fails(t, 1, "is already up")
	spinney(t, "lab", "status", "--name", "mistyped").fails(t, 1, l.name)
	if got := l.do("exec", "1", "--", "cat", "/etc/hosts", "/proc/sys/net/ipv4/ip_forward").succeeds(t); !strings.Contains(got, "100.64.0.3 node-2\n") || !strings.HasSuffix(got, "\n0\n") {
		t.Errorf("on a node: %s", got)
	}
	if got := l.do("exec", "1", "--", "sh", "-c", "exit 7"); got.status != 7 {
		t.Errorf("%+v", got)
	}
	if got := l.do("exec", "node-1", "--", "sh", "-c", "getent hosts $(uname -n)").succeeds(t); !strings.HasSuffix(got, " node-1\n") {
		t.Errorf("its own name resolves as %q", got)
	}
	for _, verb := range []string{"show node-1", "trace node-0 node-2", "impair link node-3 node-4 --delay 1ms", "fail link node-0 node-1", "capture node-1 --duration 10ms", "heal"} {
		l.do(strings.Fields(verb)...).succeeds(t)
	}
	l.do("fail", "node", "node-1", "--silent").succeeds(t)
	detour := path()
	l.do("heal").succeeds(t)
	if direct := path(); detour != "[0 4 3 2]" || direct != "[0 1 2]" {
		t.Errorf("paths %s and %s", detour, direct)
	}
	if status := decode[labd.Status](t, l.do("apply", "ring:6", "--json")); status.Epoch != 2 || len(status.Nodes) != 6 || len(l.namespaces()) != 6 {
		t.Errorf("%+v", status)
	}
	l.do("down").succeeds(t)
	if !l.isGone() {
		t.Errorf("%v are left", l.namespaces())
	}
	l.do("status").fails(t, 1, "no lab named")
}

func TestCapture(t *testing.T) {
	l := newTestLab(t)
	file := filepath.Join(t.TempDir(), "frames.pcap")
	l.do("up", "line:3", "--probe-misses", "30").succeeds(t)
	var shown strings.Builder
	capture := command(l.args("capture", "1", "-c", "1", "--duration", "1m", "-w", file)...)
	capture.Stdout = &shown
	stderr, _ := capture.StderrPipe()
	fixture.Check(t, capture.Start())
	bufio.NewScanner(stderr).Scan() // it has begun
	l.do("trace", "0", "2").succeeds(t)
	fixture.Check(t, capture.Wait())
	saved, _ := os.ReadFile(file)
	if !strings.Contains(shown.String(), "sent to 2  [greedy") || !strings.Contains(shown.String(), "100.64.0.1:33434 > 100.64.0.3:33434 UDP") ||
		len(saved) < 54 || string(saved[52:54]) != "\x88\xb5" {
		t.Errorf("showed %s, and saved %x", &shown, saved)
	}
}

func TestCaptureLeavesOutCallsToGatewaysUnlessAsked(t *testing.T) {
	l := newTestLab(t)
	l.do("up", writeFile(t, "gateways.yaml", `
nodes: {a: , b: , c: {prefixes: [10.9.0.0/24]}, d: {prefixes: [10.9.0.0/24]}}
links: [{a: eth1, b: eth1}, {b: eth2, c: eth1}, {b: eth3, d: eth1}]
`), "--probe-misses", "30").succeeds(t)
	var shown strings.Builder
	plain := command(l.args("capture", "b", "-c", "1", "--duration", "1m")...)
	plain.Stdout = &shown
	stderr, _ := plain.StderrPipe()
	fixture.Check(t, plain.Start())
	bufio.NewScanner(stderr).Scan() // it has begun

	calls := l.do("capture", "b", "--calls", "-c", "50", "--duration", "1m").succeeds(t)
	if !strings.Contains(calls, "a call to a gateway") || !strings.Contains(calls, "a gateway's answer") {
		t.Errorf("with --calls:\n%s", calls)
	}
	l.do("trace", "a", "c").succeeds(t)
	fixture.Check(t, plain.Wait())
	if !strings.Contains(shown.String(), "UDP") {
		t.Errorf("without:\n%s", &shown)
	}
}

func TestAnUpThatIsStoppedLeavesNothing(t *testing.T) {
	l := newTestLab(t)
	for _, signal := range []os.Signal{os.Interrupt, os.Kill} {
		up := command(l.args("up", "grid:12x12")...)
		fixture.Check(t, up.Start())
		fixture.Eventually(t, "it is being built", func() bool { return len(l.namespaces()) > 0 })
		fixture.Check(t, up.Process.Signal(signal))
		if up.Wait() == nil {
			t.Fatal("it succeeded")
		}
		fixture.Eventually(t, "the lab is gone", l.isGone)
	}
}

func TestDownCleansUpAfterAKilledLab(t *testing.T) {
	l := newTestLab(t)
	l.do("up", "line:3").succeeds(t)
	processes, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, path := range processes {
		var pid int
		if args, _ := os.ReadFile(path); strings.HasSuffix(string(args), "serve\x00--name\x00"+l.name+"\x00") {
			_, _ = fmt.Sscanf(path, "/proc/%d", &pid)
			fixture.Check(t, syscall.Kill(pid, syscall.SIGKILL))
		}
	}
	fixture.Eventually(t, "it no longer answers", func() bool {
		return strings.Contains(l.do("status").stderr, "no lab named")
	})
	if l.isGone() {
		t.Fatal("there was nothing to clean up")
	}
	fixture.Eventually(t, "down has removed it", func() bool { return l.do("down").status == 0 && l.isGone() })
}

func TestDemo(t *testing.T) {
	fixture.NeedRoot(t)
	if out := spinney(t, "demo").succeeds(t); strings.Count(out, "Los Angeles") < 4 {
		t.Error(out)
	}
}

func TestWithoutPrivilege(t *testing.T) {
	for call, missing := range map[string]string{"demo": "CAP_SYS_ADMIN", "lab up abilene": "CAP_SYS_ADMIN", "bench": "CAP_BPF", "run": "CAP_NET_RAW", "eval abilene --engine xdp": "CAP_BPF"} {
		cmd := command(strings.Fields(call)...)
		cmd.Path = "/proc/self/exe"
		cmd.Dir = "/"
		if os.Geteuid() == 0 {
			cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
		}
		finish(t, cmd).fails(t, 1, missing)
	}
}

func TestNamesStayTextInALab(t *testing.T) {
	l := newTestLab(t)
	names := []string{`R&D <b>"lab"</b>`, "../rack 2/top", "=A1+1; $HOME"}
	l.do("up", writeFile(t, "net", names[0]+"|"+names[1]+"\n"+names[1]+"|"+names[2]), "--probe-misses", "30").succeeds(t)
	if path := decode[trace](t, l.do("trace", names[0], names[2], "--json")).Path; !slices.Equal(path, names) {
		t.Errorf("%q", path)
	}
	if hosts := l.do("exec", names[1], "--", "cat", "/etc/hosts").succeeds(t); !strings.Contains(hosts, " rack-2-top\n") || strings.ContainsAny(hosts, "<$/;") {
		t.Error(hosts)
	}
}
