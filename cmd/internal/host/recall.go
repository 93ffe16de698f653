package host

import (
	"errors"
	"io/fs"

	"github.com/spinney-net/spinney/internal/statedir"
)

// recallPlans takes up the stored state and its plans, or as much as is left of them. It says
// whatever it has had to guess.
func (h *host) recallPlans() (err error) {
	h.state, err = h.store.load(stateName)
	if errors.Is(err, statedir.ErrTooNew) {
		return err
	}
	if err != nil {
		h.recoverState(err)
	}
	h.active = h.stored(h.state.Active)
	h.other = h.stored(h.state.Other)
	if h.active == nil && h.state.Active != "" {
		h.Agent.Log.Error("the active plan is lost, so this host takes another, and its neighbours route round it if they lack that",
			"cure", "stage and activate the network's plan here")
		h.active = h.other
		h.other = nil
		h.state.Given = ""
	}
	h.state.Active = digestOf(h.active)
	h.state.Other = digestOf(h.other)
	h.state.Staged = h.state.Staged && h.other != nil
	return nil
}

func (h *host) recoverState(cause error) {
	log := h.Agent.Log.With("cause", cause)
	if st, err := h.store.load(copyName); err == nil && h.store.Has(planName(st.Active)) {
		log.Warn("the state is taken from its copy")
		h.state = st
		return
	}
	var newest, older *planFile
	for _, file := range h.store.heldPlans() {
		if newest == nil || file.Follows(newest.Plan) {
			older = newest
			newest = file
		} else {
			older = file
		}
	}
	if newest != nil {
		log.Error("the state is lost, so the newest stored plan is taken to be the active one", "epoch", newest.Epoch)
		h.state = state{Version: stateVersion, Active: newest.digest, Other: digestOf(older)}
	} else if !errors.Is(cause, fs.ErrNotExist) {
		log.Error("the state and its plans are lost, so this host starts from its plan file, which may be out of date")
	}
}

func (s store) heldPlans() (files []*planFile) {
	for _, name := range s.Matching(heldPattern) {
		if file, err := readStoredPlan(s.Path(name)); err == nil {
			files = append(files, file)
		}
	}
	return files
}

// stored returns nil for a plan that is lost, unless --plan names the very same.
func (h *host) stored(d digest) *planFile {
	if d == "" {
		return nil
	}
	file, err := readStoredPlan(h.store.Path(planName(d)))
	if err == nil {
		return file
	}
	h.Agent.Log.Warn("a stored plan is damaged", "error", err)
	if given, err := readPlan(h.PlanFile); err == nil && given.digest == d {
		return given
	}
	return nil
}
