package nic_test

import (
	"errors"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/nic"
)

func TestAnInterruptedDumpIsRepeated(t *testing.T) {
	for _, c := range []struct {
		interruptions, wantCalls int
		then                     error
	}{{0, 1, nil}, {2, 3, nil}, {1, 2, syscall.EPERM}, {1000, 5, nil}} {
		calls := 0
		got, err := nic.List(func() ([]netlink.Addr, error) {
			calls++
			if calls <= c.interruptions {
				return make([]netlink.Addr, calls), netlink.ErrDumpInterrupted
			}
			return make([]netlink.Addr, calls), c.then
		})
		if len(got) != c.wantCalls || !errors.Is(err, c.then) {
			t.Errorf("%+v: the list of call %d, %v", c, len(got), err)
		}
	}
}
