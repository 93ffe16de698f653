package host

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/internal/lockfile"
	"github.com/spinney-net/spinney/internal/privilege"
	"github.com/spinney-net/spinney/internal/statedir"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/agent"
)

// Unloaded says how an unloading went.
type Unloaded struct {
	Removed bool   `json:"removed"` // whether there was anything
	Warning string `json:"warning,omitempty"`
}

// Unload ends the agent if one runs, and removes all that it left in the kernel
// and in dir. An agent that has joined a network leaves it first.
func Unload(ctx context.Context, dir string) (Unloaded, error) {
	if err := privilege.Check("unloading", privilege.BPF); err != nil {
		return Unloaded{}, err
	}
	u, err := unloadCall.Do(ctx, dir, rpc.None{})
	if !errors.Is(err, rpc.ErrNobody) {
		u.Removed = true // a released agent does not say so
		return u, err
	}
	if storeIn(dir).Has(statedir.JoinedState) {
		u.Warning = "no agent was running to tell the network, which takes this for a failure"
	}
	u.Removed, err = unloadStopped(dir)
	if err == nil {
		u.warnOfNames(storeIn(dir).moveNames(""))
	}
	return u, err
}

func (h *host) unload(ctx context.Context) (u Unloaded, err error) {
	h.reloading.Lock()
	defer h.reloading.Unlock()
	if running, err := h.running(); err == nil && h.Join != nil {
		if err := running.Leave(ctx); err != nil {
			u.Warning = err.Error() + ", and takes this for a failure"
		}
	}
	h.stop()
	u.warnOfNames(h.dropNames())
	return u, removeEverything(h.store, h.pins)
}

func unloadStopped(dir string) (existed bool, err error) {
	// The pins may have outlived the folder.
	if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
		defer func() { _ = os.Remove(dir) }()
	}
	lock, err := lockfile.Take(dir)
	if errors.Is(err, lockfile.ErrHeld) {
		return true, fmt.Errorf("an agent is starting or stopping on %s; try again", dir)
	} else if err != nil {
		return false, err
	}
	defer func() { _ = lock.Close() }()
	s := storeIn(lock.Name())
	pins, err := openPins(s)
	if err != nil {
		return false, err
	}
	defer pins.close()
	return s.Has(stateName) || s.Has(statedir.JoinedState) || !pins.empty(), removeEverything(s, pins)
}

func unloadKernel(pins *pins) error {
	if err := loader.Unpin(pins.path()); err != nil {
		return err
	}
	return errors.Join(agent.RemoveEdge(), pins.remove())
}

func removeEverything(s store, pins *pins) error {
	if err := unloadKernel(pins); err != nil {
		return err
	}
	rpc.Forget(string(s.Dir))
	return errors.Join(os.RemoveAll(s.Path(stateName)), os.RemoveAll(s.Path(copyName)), s.removeAllBut(state{}))
}
