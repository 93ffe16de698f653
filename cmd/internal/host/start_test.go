package host

import (
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/plan"
)

// epochs returns plans of growing rings, each of which follows the one before.
func epochs(t *testing.T) (files []*planFile) {
	p := fixture.Plan(t, fixture.Generate(t, "ring:3"), plan.Options{})
	files = append(files, fileOf(t, p))
	for _, ring := range []string{"ring:4", "ring:5", "ring:6"} {
		var err error
		p, err = p.Next(fixture.Generate(t, ring), plan.Options{})
		fixture.Check(t, err)
		files = append(files, fileOf(t, p))
	}
	return files
}

// newHost returns a host that is given a plan file, and its log.
func newHost(t *testing.T, given *planFile) (*host, *strings.Builder) {
	log := new(strings.Builder)
	h := &host{store: storeIn(t.TempDir())}
	h.Agent.Log = slog.New(slog.NewTextHandler(log, nil))
	if given != nil {
		h.PlanFile = filepath.Join(t.TempDir(), "network.plan")
		fixture.Check(t, os.WriteFile(h.PlanFile, given.data, 0o600))
	}
	return h, log
}

func expectError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("the error is %v, and should say %q", err, text)
	}
}

// The host had the second plan active, and the third staged.
func TestWhichPlanARestartTakes(t *testing.T) {
	p := epochs(t)
	for name, c := range map[string]struct {
		given, active, other *planFile
		staged               bool
		warning              string
	}{
		"no file":        {nil, p[1], p[2], true, ""},
		"the active one": {p[1], p[1], p[2], true, ""},
		"the staged one": {p[2], p[1], p[2], true, ""},
		"an older one":   {p[0], p[1], p[2], true, "older than the active plan"},
		"a newer one":    {p[3], p[3], p[1], false, ""},
	} {
		t.Run(name, func(t *testing.T) {
			h, log := newHost(t, c.given)
			stored := state{Node: "0", Active: p[1].digest, Other: p[2].digest, Staged: true}
			fixture.Check(t, h.store.save(stored, p[1], p[2]))
			fixture.Check(t, h.prepare())
			if h.active.Epoch != c.active.Epoch || h.other.Epoch != c.other.Epoch || h.state.Staged != c.staged {
				t.Errorf("epoch %d is active beside %d, and the state is %+v", h.active.Epoch, h.other.Epoch, h.state)
			}
			if !strings.Contains(log.String(), c.warning) || c.warning == "" && log.Len() > 0 {
				t.Errorf("the log says %q", log)
			}
		})
	}
}

// Otherwise a reboot would undo the operator's `apply` of an earlier plan.
func TestAPlanFileCountsOnlyOnce(t *testing.T) {
	p := epochs(t)
	h, _ := newHost(t, p[3])
	fixture.Check(t, h.store.save(state{Node: "0", Active: p[0].digest, Given: p[3].digest}, p[0]))
	fixture.Check(t, h.prepare())
	if h.active.Epoch != p[0].Epoch {
		t.Errorf("epoch %d is active", h.active.Epoch)
	}
}

func TestADamagedPlanFileDoesNotStopTheService(t *testing.T) {
	p := epochs(t)
	h, log := newHost(t, p[1])
	h.Unattended = true
	fixture.Check(t, os.Truncate(h.PlanFile, 100))
	expectError(t, h.prepare(), "network.plan")

	fixture.Check(t, h.store.save(state{Node: "0", Active: p[0].digest}, p[0]))
	fixture.Check(t, h.prepare())
	fixture.Check(t, os.Remove(h.PlanFile))
	fixture.Check(t, h.prepare())
	if h.active.Epoch != p[0].Epoch || strings.Count(log.String(), "the stored plan stands") != 2 {
		t.Errorf("epoch %d is active, and the log says %q", h.active.Epoch, log)
	}
	h.Unattended = false
	expectError(t, h.prepare(), "network.plan")
}

func TestAFirstStartSaysWhatItLacks(t *testing.T) {
	ring := epochs(t)[1]
	for _, c := range []struct {
		given *planFile
		node  string
		links Links
		says  string
	}{
		{nil, "0", nil, "name one with --plan"},
		{ring, "", nil, "say which it is with --node"},
		{ring, "nobody", nil, `"nobody"`},
		{ring, "0", Links{"2": {"eth1"}}, "--link"},
	} {
		h, _ := newHost(t, c.given)
		h.Agent.Node = c.node
		h.Links = c.links
		expectError(t, h.prepare(), c.says)
	}
}

func TestARestartKeepsItsNameAndItsLinks(t *testing.T) {
	ring := epochs(t)[1]
	h, log := newHost(t, nil)
	stored := state{Node: "0", Active: ring.digest, Links: Links{"1": {"old1"}, "3": {"old3"}}}
	fixture.Check(t, h.store.save(stored, ring))
	h.Links = Links{"1": {"new1"}, "gone": {"eth9"}}
	fixture.Check(t, h.prepare())
	links := h.state.Links
	if h.Agent.Node != "0" || links["1"][0] != "new1" || links["3"][0] != "old3" {
		t.Errorf("%q has the links %v", h.Agent.Node, links)
	}
	if !strings.Contains(log.String(), "a flag is ignored") {
		t.Errorf("the log says %q", log)
	}
	h.Agent.Node = "1"
	expectError(t, h.prepare(), "run `spinney unload` first")
}

func TestSavingForgetsOldPlansAndLeavesOtherFiles(t *testing.T) {
	p := epochs(t)
	s := storeIn(t.TempDir())
	fixture.Check(t, os.WriteFile(s.Path("held-by-me.plan"), nil, 0o600))
	fixture.Check(t, s.save(state{Active: p[0].digest, Other: p[1].digest}, p[0], p[1]))
	fixture.Check(t, s.save(state{Active: p[1].digest}))
	left, err := filepath.Glob(s.Path("*.plan"))
	fixture.Check(t, err)
	if len(left) != 2 || !slices.Contains(left, s.Path("held-by-me.plan")) || !slices.Contains(left, s.Path(planName(p[1].digest))) {
		t.Errorf("%q are left", left)
	}
}

func TestAReloadThatCannotWorkLeavesTheAgentAlone(t *testing.T) {
	for says, load := range map[string]func() (Options, error){
		"without --config": nil,
		"cannot change":    func() (Options, error) { return Options{Dir: "elsewhere"}, nil },
		"does not exist":   func() (Options, error) { return Options{}, os.ErrNotExist },
	} {
		h, log := newHost(t, nil)
		h.reloader.Load = load
		_, err := h.reload(&h.Options, func() { t.Error("the host ends") })
		expectError(t, err, says)
		if !strings.Contains(log.String(), "the old ones stand") {
			t.Errorf("the log says %q", log)
		}
	}
}
