// Package lockfile gives a folder to one process at a time. The kernel releases
// the lock when its holder dies, however it dies.
package lockfile

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// ErrHeld means that another process has the lock.
var ErrHeld = errors.New("locked by another process")

// Take locks a folder, which it makes if need be. Closing the file unlocks it.
func Take(dir string) (*os.File, error) {
	for {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return nil, err
		}
		file, err := os.Open(dir)
		if errors.Is(err, os.ErrNotExist) {
			continue
		} else if err != nil {
			return nil, err
		}
		if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
			_ = file.Close()
			if errors.Is(err, unix.EWOULDBLOCK) {
				return nil, ErrHeld
			}
			return nil, fmt.Errorf("locking %s: %w", dir, err)
		}
		// The last holder may have removed the folder since it was opened.
		held, errHeld := file.Stat()
		named, errNamed := os.Stat(dir)
		if errHeld == nil && errNamed == nil && os.SameFile(held, named) {
			return file, nil
		}
		_ = file.Close()
	}
}
