package eval

import (
	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/model"
)

// onDisk routes on hyperbolic distance.
func (r *Router) onDisk(src, dst int) Route {
	first := model.NewDiskPacket(r.net.plan.Disk, dst, nil)
	route := r.follow(first, src, dst)
	if r.Reuse && route.Delivered() && len(first.Detours) > 0 {
		return r.follow(model.NewDiskPacket(r.net.plan.Disk, dst, first), src, dst)
	}
	return route
}

func (r *Router) follow(packet *model.DiskPacket, at, dst int) (route Route) {
	p := r.net.plan
	for at != dst && route.Delivered() {
		next, ok := packet.Forward(at, r.net.liveNeighbours(at), p.Has(bpf.ModePressure))
		switch {
		case !ok:
			route.Reason = bpf.DropDeadEnd
		case len(route.Hops) == int(p.HopLimit):
			route.Reason = bpf.DropHopLimit
		default:
			route.Hops = append(route.Hops, Hop{Node: at, Mode: packet.Mode})
			at = next
		}
	}
	route.Hops = append(route.Hops, Hop{Node: at, Mode: packet.Mode})
	return route
}
