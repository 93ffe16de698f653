package eval

import (
	"errors"
	"fmt"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/plan"
)

// An Engine is what decides each hop.
type Engine string

// The engines.
const (
	Model Engine = "model" // the reference forwarder
	XDP   Engine = "xdp"   // the real programs, test-run in the kernel; needs root
)

// A Method says how packets are routed. The zero value is the model, doing just
// what the programs do. The variants are the papers', and only the model has them.
type Method struct {
	Engine Engine
	// Reuse follows the route that a first packet discovered under pressure, in a hyperbolic plan.
	Reuse bool
	// Global lets the source of an RRL packet know of the failure, and choose its layer.
	Global bool
	// ShortestPaths gives RRL a routing table for each layer, in place of a tree.
	ShortestPaths bool
}

// Check reports why the method cannot route on a plan, if it cannot.
func (m Method) Check(p *plan.Plan) error {
	switch {
	case m.Engine == XDP && p.Disk != nil:
		return plan.ErrHyperbolic
	case m.Engine == XDP && m != Method{Engine: XDP}:
		return errors.New("the XDP programs recover locally, on trees; only the model has the other ways")
	case m.Reuse && p.Disk == nil:
		return errors.New("only the hyperbolic embedding reuses discovered routes")
	case (m.Global || m.ShortestPaths) && !p.Has(bpf.ModeLayer):
		return fmt.Errorf("global recovery and shortest paths belong to the scheme %s", plan.RRL)
	}
	return nil
}
