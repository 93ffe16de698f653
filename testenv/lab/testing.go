package lab

import (
	"context"

	"github.com/spinney-net/spinney/internal/privilege"
	"github.com/spinney-net/spinney/userspace/plan"
)

// TB is the part of testing.TB that Start uses.
type TB interface {
	Helper()
	Context() context.Context
	Cleanup(func())
	Skipf(format string, args ...any)
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
}

// Start gives a test a lab of its own, and removes it when the test ends. The
// topology is as for plan.Open. Without the privilege for a lab, the test is skipped.
func Start(t TB, topology string) *Lab {
	t.Helper()
	if err := privilege.Check("a lab", privilege.Lab); err != nil {
		t.Skipf("%v", err)
	}
	p, err := plan.Open(topology)
	if err != nil {
		t.Fatalf("%v", err)
	}
	l, err := Up(t.Context(), p, Options{})
	if err != nil {
		t.Fatalf("bringing up a lab of %s: %v", topology, err)
	}
	t.Cleanup(func() {
		if err := l.Down(); err != nil {
			t.Errorf("taking the lab down: %v", err)
		}
	})
	return l
}
