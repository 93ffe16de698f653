package bench

import (
	"fmt"

	"github.com/spinney-net/spinney/testenv/bench/internal/programs"
)

// arithmetic has one path, and counts nothing, so that two CPUs share only what the harness does.
func (r *rig) arithmetic() (subject, error) {
	var objects programs.ArithmeticObjects
	if err := programs.LoadArithmeticObjects(&objects, nil); err != nil {
		return subject{}, fmt.Errorf("loading the arithmetic: %w", err)
	}
	r.undo = append(r.undo, func() { _ = objects.Close() })
	s := subject{program: objects.Arithmetic, baseline: true}
	s.frames, s.headers = ipFrames(hostsIn(routes{count: few}.prefixes()))
	return s, nil
}
