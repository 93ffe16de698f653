package eval

import (
	"slices"

	"github.com/spinney-net/spinney/bpf"
)

// markedAtSource is RRL's global recovery: the source puts the packet in the layer
// that the detecting node would choose, where that layer takes it round.
func (r *Router) markedAtSource(src, dst int) (Route, error) {
	e := &modelEngine{}
	local, err := r.walk(e, src, dst)
	if err != nil || e.header.Mode != bpf.ModeLayer {
		return local, err
	}
	if global, err := r.walk(&modelEngine{layer: &e.header.Layer}, src, dst); err != nil || global.Delivered() {
		return global, err
	}
	return local, nil
}

// byShortestPaths is RRL as published, with a route to every node in every layer.
func (r *Router) byShortestPaths(src, dst int) (route Route, err error) {
	net := r.net
	if net.layers == nil {
		if net.layers, err = net.plan.Layers(); err != nil {
			return route, err
		}
	}
	path := net.path(src, dst, func(int, int) bool { return true })
	at := 0
	for ; path[at] != dst && net.linked(path[at], path[at+1]); at++ {
		route.Hops = append(route.Hops, Hop{Node: path[at]})
	}
	if path[at] == dst {
		return Route{Hops: append(route.Hops, Hop{Node: dst})}, nil
	}
	detector := path[at]
	failed := path[at+1]
	layer, protected := net.layers.SafeLayer(failed, detector)
	inLayer := func(a, b int) bool { return net.linked(a, b) && net.layers.Has(layer, a, b) }
	path = nil
	if protected {
		path = net.path(detector, dst, inLayer)
		if path != nil && r.Global {
			route.Hops = nil
			path = net.path(src, dst, inLayer)
		} else if path == nil { // the last hop, which is deflected as in rrl.h
			layer, _ = net.layers.SafeLayer(detector, failed)
			path = net.path(detector, dst, func(a, b int) bool {
				return inLayer(a, b) || a == detector && net.linked(a, b)
			})
		}
	}
	if path == nil {
		path = []int{detector}
		route.Reason = bpf.DropDeadEnd
	}
	for _, n := range path {
		route.Hops = append(route.Hops, Hop{Node: n, Mode: bpf.ModeLayer})
	}
	return route, nil
}

// path returns a shortest one over the usable links, or nil.
func (s *linkState) path(src, dst int, usable func(from, to int) bool) (path []int) {
	previous := map[int]int{src: src}
	for queue := []int{src}; len(queue) > 0 && queue[0] != dst; queue = queue[1:] {
		for _, next := range s.graph.Neighbours(queue[0]) {
			if _, seen := previous[next]; !seen && usable(queue[0], next) {
				previous[next] = queue[0]
				queue = append(queue, next)
			}
		}
	}
	if _, reached := previous[dst]; !reached {
		return nil
	}
	for ; dst != src; dst = previous[dst] {
		path = append(path, dst)
	}
	path = append(path, src)
	slices.Reverse(path)
	return path
}
