package loader

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"

	"github.com/spinney-net/spinney/bpf"
)

// Refusals counts, under bpf.DropDriver, the frames that a node has redirected and a driver
// has not taken. It needs a kernel with BTF, and lasts as long as the process.
type Refusals struct {
	namespace uint32
	devices   *ebpf.Map
	links     []link.Link
	watched   map[int]bool
}

// CountRefusals starts counting for a node in the network namespace that has this inode.
func (n *Node) CountRefusals(namespace uint32) (_ *Refusals, err error) {
	spec, err := bpf.RefusalsSpec()
	if err != nil {
		return nil, err
	}
	spec.Variables = nil
	maps.DeleteFunc(spec.Maps, func(name string, _ *ebpf.MapSpec) bool { return name != "totals" && name != "devices" })
	shared := map[string]*ebpf.Map{"totals": n.maps["totals"]}
	c, err := ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{MapReplacements: shared})
	if err != nil {
		return nil, fmt.Errorf("loading the programs for tracepoints: %w", err)
	}
	defer c.Close()
	r := &Refusals{namespace: namespace, devices: c.DetachMap("devices"), watched: map[int]bool{}}
	for _, program := range c.Programs {
		l, err := link.AttachTracing(link.TracingOptions{Program: program})
		if err != nil {
			r.Close()
			return nil, fmt.Errorf("attaching to a tracepoint: %w", err)
		}
		r.links = append(r.links, l)
	}
	return r, nil
}

// Watch names the interfaces that run the node's programs.
func (r *Refusals) Watch(interfaces []int) (err error) {
	for _, ifindex := range interfaces {
		if !r.watched[ifindex] {
			r.watched[ifindex] = true
			err = errors.Join(err, r.devices.Put([2]uint32{r.namespace, uint32(ifindex)}, uint8(1)))
		}
	}
	for ifindex := range r.watched {
		if !slices.Contains(interfaces, ifindex) {
			delete(r.watched, ifindex)
			err = errors.Join(err, r.devices.Delete([2]uint32{r.namespace, uint32(ifindex)}))
		}
	}
	return err
}

// Close stops the counting.
func (r *Refusals) Close() {
	for _, l := range r.links {
		_ = l.Close()
	}
	_ = r.devices.Close()
}
