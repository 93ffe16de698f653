package eval

import (
	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/model"
	"github.com/spinney-net/spinney/userspace/wire"
)

// A modelEngine hands a header from one reference forwarder to the next.
type modelEngine struct {
	header wire.Header
	layer  *bpf.Layer // in which packets start, if any
}

func (e *modelEngine) inject(net *network, src, dst int) (step, error) {
	p := net.plan
	e.header = wire.Header{
		HopLimit: p.HopLimit,
		Flow:     model.Flow(net.sockets(src, dst)),
		Labels:   p.Labels(dst),
	}
	if e.layer != nil {
		e.header.Mode = bpf.ModeLayer
		e.header.Layer = *e.layer
	}
	return e.transit(net, src)
}

func (e *modelEngine) transit(net *network, node int) (step, error) {
	d := net.node(node).Forward(&e.header)
	return step{d.Fate, d.Port, d.Reason, e.header.Mode, e.header.StateSize()}, nil
}

func (e *modelEngine) close() {}
