package host

import (
	"errors"
	"fmt"
	"time"
)

// A Change is the flags of `spinney apply`.
type Change struct {
	Plan                    []byte // the file, if one was named
	Links                   Links
	Stage, Activate, Retire bool
}

// apply orders its steps so that the stored state names every epoch that this
// host has said it holds, or has put on a packet. So a new agent loses none.
func (h *host) apply(c Change) (err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	var file *planFile
	if c.Plan != nil {
		if file, err = parsePlan(c.Plan); err != nil {
			return err
		}
	}
	switch {
	case h.agent == nil:
		return errStopping
	case h.Join != nil:
		return errors.New("this host has joined a network, which makes its own plans")
	case c.Retire:
		return h.retire()
	case file != nil && file.digest == h.state.Active:
		return nil // a repeated command
	case c.Stage:
		err = h.stage(file, c.Links)
	}
	if err == nil && c.Activate {
		err = h.activate(file)
	}
	return err
}

func (h *host) stage(file *planFile, links Links) error {
	if _, in := file.Graph.Lookup(h.state.Node); !in {
		return fmt.Errorf("%q is not in the plan; once the other hosts have activated it, run `spinney unload` here",
			h.state.Node)
	}
	if err := links.check(h.state.Node, file); err != nil {
		return err
	}
	old := h.state
	h.state.Links = old.Links.with(links)
	h.state.Other = file.digest
	h.state.Staged = true
	if err := h.agent.Stage(file.Plan); err != nil {
		h.state = old
		return err
	}
	if err := h.store.save(h.state, file); err != nil {
		h.state = old
		if h.other != nil {
			return errors.Join(err, h.agent.Stage(h.other.Plan))
		}
		return errors.Join(err, h.agent.Retire())
	}
	h.other = file
	if h.active.Follows(file.Plan) {
		h.Agent.Log.Warn("staged a plan that is older than the active one",
			"epoch", file.Epoch, "active_epoch", h.active.Epoch)
	} else {
		h.Agent.Log.Info("staged", "epoch", file.Epoch)
	}
	h.awaitEchoes()
	return nil
}

// awaitEchoes gives the neighbours time to hear of a plan, before any host activates it.
func (h *host) awaitEchoes() {
	const longest = 2 * time.Second
	var roundTrip time.Duration
	status, _ := h.agent.Status() // without it, the wait is for short links
	for _, n := range status.Neighbours {
		for _, l := range n.Links {
			roundTrip = max(roundTrip, l.RoundTrip)
		}
	}
	time.Sleep(min(3*h.agent.ProbeInterval+roundTrip, longest))
}

func (h *host) activate(expected *planFile) error {
	if !h.state.Staged {
		return fmt.Errorf("no plan is staged, and epoch %d is active; run `spinney apply FILE --stage` on every host first", h.active.Epoch)
	}
	if expected != nil && expected.digest != h.state.Other {
		return fmt.Errorf("the staged plan, of epoch %d, is not that one", h.other.Epoch)
	}
	next := h.state
	next.Active, next.Other = next.Other, next.Active
	next.Staged = false
	if err := h.store.save(next); err != nil {
		return err
	}
	h.state = next
	h.active, h.other = h.other, h.active
	h.Agent.Log.Info("activated", "epoch", h.active.Epoch)
	return h.agent.Activate()
}

func (h *host) retire() error {
	if h.other == nil {
		return nil
	}
	next := h.state
	next.Other = ""
	next.Staged = false
	if err := h.store.save(next); err != nil {
		return err
	}
	h.Agent.Log.Info("retired", "epoch", h.other.Epoch)
	h.state = next
	h.other = nil
	return h.agent.Retire()
}
