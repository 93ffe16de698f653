// Package attach keeps XDP programs on interfaces. It acts in the calling thread's
// network namespace.
package attach

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/loader"
)

// An Attacher serves the interfaces of one node.
type Attacher struct {
	Kernel      *loader.Node
	MayFallBack bool // to generic mode, if an interface cannot run natively
	Displace    bool // other programs
	Log         *slog.Logger
	Generic     atomic.Bool // on every interface
	Jumbo       bool        // frames may be redirected in several buffers
}

// errNotNative marks a refusal that generic mode would not meet.
var errNotNative = errors.New("native XDP does not work")

// Find looks the interface up by name, and adopts an earlier agent's attachment.
func (a *Attacher) Find(i *Interface) error {
	found, err := netlink.LinkByName(i.Name)
	if nic.IsGone(err) {
		i.Detach()
		i.Link = nil
		i.Refusal = nil
		return nil
	}
	if err != nil {
		return fmt.Errorf("looking up %s: %w", i.Name, err)
	}
	// One that was deleted and made again has lost its program, whatever its index.
	if i.Link != nil && (found.Attrs().Index != i.Index() || !HasProgram(found)) {
		i.Detach()
	}
	if i.Link == nil || found.Attrs().Index != i.Index() {
		i.Driver = nic.Driver(i.Name)
		i.NotNative = nil
		i.Ramp = 0
		a.checkQueues(i)
	}
	i.Link = found
	if i.Ports, err = portsOf(i); err != nil {
		return err
	}
	if i.Occupied() {
		a.adopt(i)
	}
	return nil
}

func (a *Attacher) checkQueues(i *Interface) {
	if i.Driver == "veth" || a.Generic.Load() {
		return
	}
	if problem, cure := nic.QueuesOf(i.Name).Advise(i.Name, i.Driver, runtime.NumCPU()); problem != "" {
		a.Log.Warn(problem, "interface", i.Name, "cure", cure)
	}
}

func portsOf(i *Interface) (ports []int, err error) {
	if i.Link.Type() != "bond" && i.Driver != "hv_netvsc" {
		return nil, nil
	}
	all, err := netlink.LinkList()
	if errors.Is(err, netlink.ErrDumpInterrupted) {
		return i.Ports, nil // whatever has changed brings another survey
	}
	for _, link := range all {
		if link.Attrs().MasterIndex == i.Index() {
			ports = append(ports, link.Attrs().Index)
		}
	}
	return ports, err
}

func (a *Attacher) adopt(i *Interface) {
	xdp := i.Link.Attrs().Xdp
	i.adopted = ebpf.ProgramID(xdp.ProgId)
	i.attachment = a.Kernel.Adopt(i.Index(), i.adopted)
	i.generic = xdp.AttachMode == nl.XDP_ATTACHED_SKB
	if i.generic && i.attachment != nil && a.MayFallBack && i.Role != RampEnd {
		a.fallBack(i, errors.New("it ran in generic mode before; unload the node to try native mode again"))
	}
}

func (a *Attacher) fallBack(i *Interface, cause error) {
	i.NotNative = cause
	switch {
	case a.Generic.Load(), i.Role == LAN:
	case i.Role == Edge:
		a.Generic.Store(true)
		a.Log.Warn("using generic XDP on every interface, which is several times slower", "cause", cause)
	default:
		a.Log.Warn("using generic XDP on one interface, whose traffic is several times slower",
			"interface", i.Name, "cause", cause)
	}
}

// IsGeneric reports whether an interface runs its program after the driver, or is to.
func (a *Attacher) IsGeneric(i *Interface) bool {
	return i.Role == RampEnd || i.Role != AlwaysNative && (a.Generic.Load() || i.NotNative != nil)
}

// NeedsRamp reports whether a native program's frames for an interface would be lost without one.
func (a *Attacher) NeedsRamp(i *Interface) bool {
	switch {
	case i.Link == nil || a.Generic.Load():
		return false
	case i.NotNative != nil:
		return i.Role == Link
	default:
		return i.IsLAN && i.Attached() && (!nic.SurelyTakesRedirects(i.Link, i.Driver) || a.checkJumbo(i) != nil)
	}
}

// AttachAll gives each interface that is there its program, in order. It reports
// whether one has begun or ceased to refuse, or has changed its mode.
func (a *Attacher) AttachAll(interfaces []*Interface) (changed bool, refusals error) {
	for _, i := range interfaces {
		if i.Link == nil || i.Role == Adapted {
			continue
		}
		err := a.attach(i)
		if errors.Is(err, errNotNative) && (a.MayFallBack || i.Role == LAN) && i.NotNative == nil {
			a.fallBack(i, err)
			_, refusals = a.AttachAll(interfaces)
			return true, refusals
		}
		if errors.Is(err, unix.ENODEV) {
			err = nil // it has just been deleted, and netlink will say so
		}
		changed = changed || (err == nil) != (i.Refusal == nil)
		i.Refusal = err
		if i.Role != LAN {
			refusals = errors.Join(refusals, err)
		}
	}
	return changed, refusals
}

func (a *Attacher) attach(i *Interface) (err error) {
	generic := a.IsGeneric(i)
	if generic && i.Role == LAN {
		i.Detach() // the kernel routes as quickly
		return nil
	}
	if i.Occupied() {
		if err := a.displace(i); err != nil {
			return err
		}
	}
	if i.generic != generic {
		i.Detach()
	}
	if i.Held && i.Attached() {
		return nil
	}
	if !generic {
		if err := a.checkDriver(i); err != nil {
			return err
		}
	}
	if i.attachment == nil {
		err = a.attachAnew(i, generic)
	} else {
		err = i.swap()
	}
	if err != nil {
		return err
	}
	i.running = i.Program
	heard := i.Heard
	i.Heard = false
	if !heard || generic || !a.MayFallBack {
		return nil
	}
	if features, known := nic.XDP(i.Link); known && features&nic.Transmit == 0 {
		return errNoRedirects(i)
	}
	return nil
}

// checkDriver finds what a driver would not refuse, and yet could not do.
func (a *Attacher) checkDriver(i *Interface) error {
	if problem, cure := nic.HidesHeaders(i.Name, i.Driver, i.Link.Attrs().MTU); problem != "" {
		return fmt.Errorf("%w on %s: %s; run `%s`", errNotNative, i.Name, problem, cure)
	}
	if i.Role == LAN {
		return nil // it can have a ramp
	}
	return a.checkJumbo(i)
}

func (a *Attacher) checkJumbo(i *Interface) error {
	if !a.Jumbo || i.Driver == "veth" {
		return nil
	}
	if features, _ := nic.XDP(i.Link); features&(nic.Transmit|nic.TransmitJumbo) == nic.Transmit {
		return fmt.Errorf("%w on %s, which cannot send redirected jumbo frames", errNotNative, i.Name)
	}
	return nil
}

func (a *Attacher) attachAnew(i *Interface, generic bool) (err error) {
	if i.Link.Attrs().EncapType != "ether" {
		return fmt.Errorf("%s is not an Ethernet interface", i.Name)
	}
	i.attachment, err = a.Kernel.Attach(i.Index(), i.Program, generic)
	if err != nil && (generic || refusesAnyMode(err)) {
		return fmt.Errorf("attaching to %s: %w", i.Name, err)
	}
	if err != nil {
		return fmt.Errorf("%w on %s (%w); `spinney doctor %[2]s` says more", errNotNative, i.Name, err)
	}
	i.generic = generic
	switch isVeth := i.Link.Type() == "veth"; {
	case generic && isVeth:
		// Without this or a native program, what the far end redirects is lost.
		return nic.SetFeatures(i.Name, map[string]bool{"rx-gro": true})
	case !generic && i.Role != LAN && (i.UDP || !isVeth) && i.Link.Type() != "bond" && !nic.TakesRedirects(i.Link):
		// On an Ethernet link, a veth's far end will have a program in time, and so will those of a bond of veths.
		i.Detach()
		return errNoRedirects(i)
	}
	return nil
}

func errNoRedirects(i *Interface) error {
	return fmt.Errorf("%w on %s, which cannot send redirected frames; `spinney doctor %[2]s` says more",
		errNotNative, i.Name)
}

func refusesAnyMode(err error) bool {
	return errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EEXIST) || errors.Is(err, unix.EPERM) || errors.Is(err, unix.ENODEV)
}

func (a *Attacher) displace(i *Interface) error {
	xdp := i.Link.Attrs().Xdp
	if !a.Displace {
		return fmt.Errorf("%s already runs the XDP program with ID %d; remove that, or pass --replace-xdp",
			i.Name, xdp.ProgId)
	}
	flags := nl.XDP_FLAGS_DRV_MODE
	if xdp.AttachMode == nl.XDP_ATTACHED_SKB {
		flags = nl.XDP_FLAGS_SKB_MODE
	}
	if err := netlink.LinkSetXdpFdWithFlags(i.Link, -1, flags); err != nil {
		return fmt.Errorf("the XDP program with ID %d cannot be taken off %s (%w); stop or unpin what holds it",
			xdp.ProgId, i.Name, err)
	}
	a.Log.Warn("displaced another XDP program", "interface", i.Name, "id", xdp.ProgId)
	i.Link.Attrs().Xdp = nil
	return nil
}
