package loader

import (
	"path/filepath"
	"strconv"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
)

const linkPin = "link-" // and the interface's index

// An Attachment keeps a program on an interface.
type Attachment struct {
	link link.Link
	pins *pins
	pin  string
}

// Attach puts a program on an interface of the calling thread's network
// namespace, in the driver or else in generic mode. It displaces nothing.
func (n *Node) Attach(ifindex int, program *ebpf.Program, generic bool) (*Attachment, error) {
	options := link.XDPOptions{Program: program, Interface: ifindex, Flags: link.XDPDriverMode}
	if generic {
		options.Flags = link.XDPGenericMode
	}
	l, err := link.AttachXDP(options)
	if err != nil {
		return nil, err
	}
	a := &Attachment{l, n.pins, linkPin + strconv.Itoa(ifindex)}
	n.pins.remove(a.pin) // of an interface that is gone
	if err := n.pins.add(a.pin, l); err != nil {
		a.Detach()
		return nil, err
	}
	return a, nil
}

// Adopt returns the pinned attachment that keeps the program with this ID on an
// interface, or nil if the program is somebody else's.
func (n *Node) Adopt(ifindex int, program ebpf.ProgramID) *Attachment {
	if n.pins == nil {
		return nil
	}
	pin := linkPin + strconv.Itoa(ifindex)
	l, err := link.LoadPinnedLink(filepath.Join(n.pins.dir, pin), nil)
	if err != nil {
		return nil
	}
	info, err := l.Info()
	if err != nil || info.Program != program || info.XDP() == nil || int(info.XDP().Ifindex) != ifindex {
		_ = l.Close()
		return nil
	}
	n.pins.ours[pin] = true
	return &Attachment{l, n.pins, pin}
}

// Swap replaces the program in one step: every frame meets the old or the new.
func (a *Attachment) Swap(program *ebpf.Program) error { return a.link.Update(program) }

// Close lets go of the attachment, which ends it unless it is pinned.
func (a *Attachment) Close() { _ = a.link.Close() }

// Detach takes the program off the interface.
func (a *Attachment) Detach() {
	a.pins.remove(a.pin)
	a.Close()
}
