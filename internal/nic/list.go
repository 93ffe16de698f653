package nic

import (
	"errors"

	"github.com/vishvananda/netlink"
)

// List repeats a netlink dump that a change in the kernel has interrupted. If the
// changes never stop, it makes do with a list that may lack some entries.
func List[T any](dump func() ([]T, error)) (entries []T, err error) {
	const attempts = 5
	for range attempts {
		if entries, err = dump(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			return entries, err
		}
	}
	return entries, nil
}
