package attach

import (
	"cmp"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/loader"
)

// A Role says what becomes of an interface that cannot run its program natively.
type Role int

// The roles.
const (
	Link Role = iota // it runs in generic mode, and gets a ramp
	Edge             // every interface runs in generic mode
	LAN              // it runs no program, and the kernel routes its packets
	AlwaysNative
	RampEnd // it is always generic
	Adapted // it has no Ethernet header, so its Adapter runs the program
)

// An Interface is one that should run a program.
type Interface struct {
	Name    string
	Program *ebpf.Program
	UDP     bool // it carries UDP links
	Role    Role
	Held    bool // it keeps an earlier agent's program for now
	IsLAN   bool // if perhaps a link's too
	// Heard says that a neighbour has just been found on it. So if it is a veth that takes no
	// redirects, its far end is a switch's port, and never will.
	Heard bool

	Link      netlink.Link // nil while there is none of that name
	Driver    string
	Ports     []int      // of a bond, or a netvsc's VF, whose index a frame has in native mode
	Refusal   error      // why it does not run the program
	NotNative error      // why it does not run it in the driver
	Ramp      int        // the index of a veth that passes frames on to it, or 0
	Adapter   *Interface // or nil

	attachment *loader.Attachment
	running    *ebpf.Program // nil if it is an earlier agent's
	adopted    ebpf.ProgramID
	generic    bool
}

// Index is the kernel's number for an interface that is there.
func (i *Interface) Index() int { return i.Link.Attrs().Index }

// XDP returns the interface that runs the program for this one's frames.
func (i *Interface) XDP() *Interface { return cmp.Or(i.Adapter, i) }

// Outlet is the index to which programs redirect its frames.
func (i *Interface) Outlet() int { return cmp.Or(i.Ramp, i.Index()) }

// Attached reports whether it runs a program of this node's, if only an earlier agent's.
func (i *Interface) Attached() bool { return i.attachment != nil }

// Current reports whether this agent has given it a program.
func (i *Interface) Current() bool { return i.running != nil }

// Inherited reports whether it still runs an earlier agent's.
func (i *Interface) Inherited() bool { return i.Attached() && !i.Current() }

// Occupied reports whether it runs somebody else's program.
func (i *Interface) Occupied() bool { return i.attachment == nil && HasProgram(i.Link) }

// HasProgram reports whether an interface runs any XDP program.
func HasProgram(link netlink.Link) bool {
	xdp := link.Attrs().Xdp
	return xdp != nil && xdp.Attached
}

func (i *Interface) swap() error {
	if i.running == i.Program {
		return nil
	}
	if i.running == nil && i.adopted == idOf(i.Program) {
		return nil
	}
	if err := i.attachment.Swap(i.Program); err != nil {
		return fmt.Errorf("replacing the program on %s: %w", i.Name, err)
	}
	return nil
}

func idOf(program *ebpf.Program) (id ebpf.ProgramID) {
	if info, err := program.Info(); err == nil {
		id, _ = info.ID()
	}
	return id
}

// Detach takes the program off.
func (i *Interface) Detach() {
	if i.attachment != nil {
		i.attachment.Detach()
		i.Link.Attrs().Xdp = nil
	}
	i.attachment = nil
	i.running = nil
}

// Close lets go of the interface. A program that is pinned stays on it.
func (i *Interface) Close() {
	if i.attachment != nil {
		i.attachment.Close()
	}
}
