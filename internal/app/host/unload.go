package host

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spinney-net/spinney/internal/control"
	"github.com/spinney-net/spinney/internal/lockfile"
	"github.com/spinney-net/spinney/internal/privilege"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/agent"
)

// Unload ends the agent if one runs, and removes all that it left in the kernel
// and in dir. It reports whether there was anything.
func Unload(ctx context.Context, dir string) (existed bool, err error) {
	if err := privilege.Check("unloading", privilege.BPF); err != nil {
		return false, err
	}
	if _, err := unloadCall.Do(ctx, dir, control.None{}); !errors.Is(err, control.ErrNobody) {
		return true, err
	}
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
	s := store(lock.Name())
	pins, err := openPins(s)
	if err != nil {
		return false, err
	}
	defer pins.close()
	_, err = os.Stat(s.path(stateName))
	return err == nil || !pins.empty(), removeEverything(s, pins)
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
	control.Forget(string(s))
	return errors.Join(os.RemoveAll(s.path(stateName)), s.removeAllBut(state{}))
}
