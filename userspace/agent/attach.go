package agent

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/loader"
)

// An iface is an interface that should run one of the node's programs.
type iface struct {
	name         string
	udp          bool
	alwaysNative bool
	link         netlink.Link // nil while there is none of that name
	attachment   *loader.Attachment
	program      *ebpf.Program // that is attached, unless it is an earlier agent's
	generic      bool
	refusal      error
}

func (i *iface) detach() {
	if i.attachment != nil {
		i.attachment.Detach()
		i.link.Attrs().Xdp = nil
	}
	i.attachment, i.program = nil, nil
}

// occupied reports whether the interface runs somebody else's program.
func (i *iface) occupied() bool {
	xdp := i.link.Attrs().Xdp
	return i.attachment == nil && xdp != nil && xdp.Attached
}

// find looks the interface up by name, and adopts an earlier agent's attachment.
func (a *Agent) find(i *iface) error {
	found, err := netlink.LinkByName(i.name)
	if _, gone := errors.AsType[netlink.LinkNotFoundError](err); err != nil && !gone {
		return fmt.Errorf("looking up %s: %w", i.name, err)
	}
	// One that was deleted and made again has lost its program, whatever its index.
	if err != nil || i.link != nil && (found.Attrs().Index != i.link.Attrs().Index || found.Attrs().Xdp == nil || !found.Attrs().Xdp.Attached) {
		i.detach()
	}
	if i.link = found; err != nil {
		i.link, i.refusal = nil, nil
		return nil
	}
	if xdp := found.Attrs().Xdp; i.occupied() {
		i.attachment = a.kernel.Adopt(found.Attrs().Index, ebpf.ProgramID(xdp.ProgId))
		if i.generic = xdp.AttachMode == nl.XDP_ATTACHED_SKB; i.generic && i.attachment != nil && a.Mode == Auto {
			a.fallBack(errors.New("the node ran in generic mode before; unload it to try native mode again"))
		}
	}
	return nil
}

func (a *Agent) fallBack(cause error) {
	a.mu.Lock()
	was := a.generic
	a.generic = true
	a.mu.Unlock()
	if !was {
		a.Log.Warn("using generic XDP on every interface, which is several times slower", "cause", cause)
	}
}

// errNotNative marks a refusal that generic mode would not meet.
var errNotNative = errors.New("native XDP does not work")

func (a *Agent) attachAll() (refusals error) {
	for _, i := range a.allInterfaces() {
		if i.link == nil {
			continue
		}
		err := a.attach(i)
		if errors.Is(err, errNotNative) && a.Mode == Auto {
			a.fallBack(err)
			return a.attachAll()
		}
		if errors.Is(err, unix.ENODEV) {
			err = nil // it has just been deleted, and netlink will say so
		}
		if (err == nil) != (i.refusal == nil) {
			a.askForSurvey()
		}
		i.refusal, refusals = err, errors.Join(refusals, err)
	}
	return refusals
}

func (a *Agent) programFor(i *iface) *ebpf.Program {
	switch {
	case i == &a.edge.iface:
		return a.active.Ingress
	case a.caster != nil && i == &a.caster.pair.match:
		return a.caster.Match
	case a.caster != nil && i == &a.caster.pair.emit:
		return a.caster.Emit
	case i.udp:
		return a.active.Tunnel
	default:
		return a.active.Transit
	}
}

func (a *Agent) attach(i *iface) (err error) {
	program := a.programFor(i)
	if i.occupied() {
		if err := a.displace(i); err != nil {
			return err
		}
	}
	generic := a.generic && !i.alwaysNative
	if i.generic != generic {
		i.detach()
	}
	switch {
	case i.attachment == nil:
		err = a.attachAnew(i, program, generic)
	case i.program != program:
		if err = i.attachment.Swap(program); err != nil {
			err = fmt.Errorf("replacing the program on %s: %w", i.name, err)
		}
	}
	if err == nil {
		i.program = program
	}
	return err
}

func (a *Agent) attachAnew(i *iface, program *ebpf.Program, generic bool) (err error) {
	attrs := i.link.Attrs()
	if attrs.EncapType != "ether" {
		return fmt.Errorf("%s is not an Ethernet interface", i.name)
	}
	if i.attachment, err = a.kernel.Attach(attrs.Index, program, generic); err != nil {
		if generic || errors.Is(err, unix.EBUSY) || errors.Is(err, unix.EEXIST) || errors.Is(err, unix.EPERM) || errors.Is(err, unix.ENODEV) {
			return fmt.Errorf("attaching to %s: %w", i.name, err)
		}
		return fmt.Errorf("%w on %s (%w); `spinney doctor %[2]s` says more", errNotNative, i.name, err)
	}
	i.generic = generic
	switch isVeth := i.link.Type() == "veth"; {
	case generic && isVeth:
		// Without this or a native program, what the far end redirects is lost.
		return nic.SetFeatures(i.name, map[string]bool{"rx-gro": true})
	case !generic && (i.udp || !isVeth) && !nic.TakesRedirects(i.link):
		// On an Ethernet link, a veth's far end will have a program in time.
		i.detach()
		return fmt.Errorf("%w on %s, which cannot send redirected frames; `spinney doctor %[2]s` says more", errNotNative, i.name)
	}
	return nil
}

func (a *Agent) displace(i *iface) error {
	xdp := i.link.Attrs().Xdp
	if !a.Displace {
		return fmt.Errorf("%s already runs the XDP program with ID %d; remove that, or pass --replace-xdp", i.name, xdp.ProgId)
	}
	flags := nl.XDP_FLAGS_DRV_MODE
	if xdp.AttachMode == nl.XDP_ATTACHED_SKB {
		flags = nl.XDP_FLAGS_SKB_MODE
	}
	if err := netlink.LinkSetXdpFdWithFlags(i.link, -1, flags); err != nil {
		return fmt.Errorf("the XDP program with ID %d cannot be taken off %s (%w); stop or unpin what holds it", xdp.ProgId, i.name, err)
	}
	a.Log.Warn("displaced another XDP program", "interface", i.name, "id", xdp.ProgId)
	i.link.Attrs().Xdp = nil
	return nil
}
