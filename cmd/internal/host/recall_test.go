package host

import (
	"errors"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/statedir"
	"github.com/spinney-net/spinney/userspace/plan"
)

func fileOf(t *testing.T, p *plan.Plan) *planFile {
	data, err := p.Marshal()
	fixture.Check(t, err)
	file, err := parsePlan(data)
	fixture.Check(t, err)
	return file
}

// The host had the first plan active, and the second staged.
func TestRecallAfterDamage(t *testing.T) {
	first := fileOf(t, fixture.Plan(t, fixture.Generate(t, "ring:3"), plan.Options{}))
	next, err := first.Next(fixture.Generate(t, "ring:4"), plan.Options{})
	fixture.Check(t, err)
	second := fileOf(t, next)
	for _, c := range []struct {
		damaged       []string
		active, other *planFile
		says          string
	}{
		{nil, first, second, ""},
		{[]string{stateName}, first, second, "from its copy"},
		{[]string{stateName, copyName}, second, first, "the state is lost"},
		{[]string{"held-" + string(first.digest) + ".plan"}, second, nil, "the active plan is lost"},
		{[]string{"held-" + string(second.digest) + ".plan"}, first, nil, "is damaged"},
	} {
		var log strings.Builder
		h := &host{store: storeIn(t.TempDir())}
		h.Agent.Log = slog.New(slog.NewTextHandler(&log, nil))
		fixture.Check(t,
			h.store.save(state{Node: "0", Active: first.digest, Other: second.digest, Staged: true}, first, second))
		for _, name := range c.damaged {
			fixture.Check(t, os.Truncate(h.store.Path(name), 10))
		}
		fixture.Check(t, h.recallPlans())
		if h.state.Active != digestOf(c.active) || h.state.Other != digestOf(c.other) {
			t.Errorf("with %q damaged: %+v", c.damaged, h.state)
		}
		if !strings.Contains(log.String(), c.says) || c.says == "" && log.Len() > 0 {
			t.Errorf("with %q damaged, the log says %q", c.damaged, &log)
		}
	}
}

func TestANewerStateIsNotGuessedAt(t *testing.T) {
	h := &host{store: storeIn(t.TempDir())}
	fixture.Check(t, os.WriteFile(h.store.Path(stateName), []byte(`{"version": 2}`), 0o600))
	if err := h.recallPlans(); !errors.Is(err, statedir.ErrTooNew) {
		t.Error(err)
	}
}
