package host

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"strings"

	"github.com/spinney-net/spinney/userspace/agent"
	"github.com/spinney-net/spinney/userspace/plan"
)

// choosePlans decides what a starting agent holds. The stored plans stand, unless
// --plan names one that is new to this host and no older than they are.
func (h *host) choosePlans() (err error) {
	h.active = nil
	h.other = nil
	if err := h.recallPlans(); err != nil {
		return err
	}
	if h.PlanFile == "" {
		if h.active == nil {
			return fmt.Errorf("%s holds no plan yet; name one with --plan", h.Dir)
		}
		return nil
	}
	given, err := readPlan(h.PlanFile)
	if err != nil && h.active != nil && h.Unattended {
		h.Agent.Log.Error("the plan file cannot be read, so the stored plan stands", "error", err)
		return nil
	}
	if err != nil {
		return err
	}
	switch d := given.digest; {
	case d == h.state.Given, d == h.state.Active, d == h.state.Other:
	case h.active != nil && h.active.Follows(given.Plan):
		h.Agent.Log.Warn("the plan file is older than the active plan, and is ignored; to go back to it, use `spinney apply`",
			"file", h.PlanFile, "epoch", given.Epoch, "active_epoch", h.active.Epoch)
	default:
		h.other = h.active
		if h.other != nil && h.other.Epoch == given.Epoch {
			h.other = nil
		}
		h.active = given
		h.state.Staged = false
	}
	h.state.Given = given.digest
	h.state.Active = digestOf(h.active)
	h.state.Other = digestOf(h.other)
	return nil
}

func digestOf(file *planFile) digest {
	if file == nil {
		return ""
	}
	return file.digest
}

// chooseNode settles the node's name and its links' interfaces.
func (h *host) chooseNode() error {
	name := cmp.Or(h.Agent.Node, h.state.Node)
	if h.state.Node != "" && name != h.state.Node {
		return fmt.Errorf("%s is the state of %q; to be %q, run `spinney unload` first", h.Dir, h.state.Node, name)
	}
	if name == "" {
		full, _ := os.Hostname()
		short, _, _ := strings.Cut(full, ".")
		for _, guess := range []string{short, full} {
			if _, ok := h.active.Graph.Lookup(guess); ok {
				name = guess
			}
		}
	}
	if name == "" {
		return errors.New("no node of the plan has this host's name; say which it is with --node")
	}
	h.state.Node = name
	h.Agent.Node = name
	if _, err := h.active.Graph.Find(name); err != nil {
		return err
	}
	// A flag may outlive its neighbour in a unit file. That must not stop a reboot.
	if err := h.Links.check(name, h.active, h.other); err != nil && h.state.Version == 0 {
		return err
	} else if err != nil {
		h.Agent.Log.Warn("a flag is ignored", "cause", err)
	}
	h.state.Links = h.state.Links.with(h.Links)
	return nil
}

func (l Links) with(newer Links) Links {
	both := Links{}
	maps.Copy(both, l)
	maps.Copy(both, newer)
	return both
}

func (h *host) startPlanned() (err error) {
	h.Agent.Wiring = func(p *plan.Plan, link int) (agent.Cable, error) {
		return h.state.Links.cable(p, h.state.Node, link)
	}
	plans := agent.Plans{Active: h.active.Plan}
	if h.other != nil {
		plans.Other = h.other.Plan
	}
	if h.agent, err = agent.Start(h.Agent, plans); err != nil {
		return err
	}
	if err := h.store.save(h.state, h.active, h.other); err != nil {
		h.Agent.Log.Error("cannot store the state, so the next start may go back to an earlier plan", "error", err)
	}
	return nil
}
