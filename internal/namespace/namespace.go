// Package namespace runs code in another network namespace.
package namespace

import (
	"fmt"
	"runtime"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// Do calls f on a thread that is in ns, or simply calls it if ns is nil. Sockets
// and processes that f makes stay in ns. Goroutines that it starts are not in it.
func Do(ns *netns.NsHandle, f func() error) error {
	if ns == nil {
		return f()
	}
	return OnOwnThread(func() (reusable bool, err error) {
		home, err := netns.Get()
		if err != nil {
			return true, fmt.Errorf("opening the network namespace: %w", err)
		}
		defer func() { _ = home.Close() }()
		if err := netns.Set(*ns); err != nil {
			return true, fmt.Errorf("entering a network namespace: %w", err)
		}
		err = f()
		return netns.Set(home) == nil, err
	})
}

// OnOwnThread calls f on a thread that no other goroutine uses meanwhile, or ever
// after unless f says that it may be reused.
func OnOwnThread(f func() (reusable bool, err error)) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() == unix.Getpid() {
			// Go cannot end this one, and /proc/self shows its namespaces.
			// While it is held here, the next goroutine gets another.
			done <- OnOwnThread(f)
			runtime.UnlockOSThread()
			return
		}
		reusable, err := f()
		if reusable {
			runtime.UnlockOSThread()
		}
		done <- err
	}()
	return <-done
}
