package doctor

import (
	"cmp"
	"fmt"
	"runtime"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/jumbo"
	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/userspace/agent"
)

func ethernetInterfaces() (names []string) {
	links, _ := netlink.LinkList()
	for _, link := range links {
		if attrs := link.Attrs(); attrs.EncapType == "ether" && !agent.IsOwnInterface(attrs.Name) {
			names = append(names, attrs.Name)
		}
	}
	return names
}

// An exam collects the findings on one interface.
type exam struct {
	netlink.Link
	name     string
	findings []Finding
}

func (e *exam) note(grade Grade, detail, cure string) {
	e.findings = append(e.findings, Finding{e.name, grade, detail, cure})
}

func examineInterface(name string) []Finding {
	link, err := netlink.LinkByName(name)
	e := &exam{Link: link, name: name}
	switch {
	case err != nil:
		e.note(Fault, "there is no such interface", "`ip link` lists them")
	case link.Attrs().EncapType != "ether":
		e.note(Fault, "it is not an Ethernet interface", "run the link over Ethernet, or in UDP over Ethernet")
	default:
		e.driver()
		e.jumbo()
		e.state()
		e.program()
	}
	return e.findings
}

func (e *exam) driver() {
	driver := cmp.Or(nic.Driver(e.name), e.Type())
	offloads := nic.Features(e.name)
	const needed = nic.Basic | nic.Redirect
	switch features, known := nic.XDP(e); {
	case e.Type() == "bridge":
		e.note(Warning, "a bridge has no native XDP, so a link on it would go in generic mode, and the kernel routes a LAN on it",
			"for a link, use a NIC of its own; a LAN needs no cure")
	case !known:
		e.note(OK, driver+"; before Linux 6.3 only attaching tells whether it has native XDP", "")
	case features&needed != needed:
		e.note(Warning, driver+" has no native XDP, so its traffic would go in generic mode, several times slower",
			"use a NIC whose driver has it, such as ice, i40e, mlx5, bnxt, ena or virtio_net")
	case e.Type() == "veth" && features&nic.Transmit == 0:
		e.note(OK, "veth, with native XDP once its far end runs Spinney or has GRO on (`ethtool -K PEER gro on`)", "")
	default:
		e.note(OK, driver+", with native XDP", "")
	}
	if problem, cure := nic.QueuesOf(e.name).Advise(e.name, driver, runtime.NumCPU()); problem != "" {
		e.note(Warning, problem, cure)
	}
	for _, offload := range [][2]string{{"rx-lro", "lro"}, {"rx-gro-hw", "rx-gro-hw"}} {
		if offloads[offload[0]] {
			e.note(Warning, "it joins frames before XDP can see them, and may refuse a program",
				fmt.Sprintf("ethtool -K %s %s off", e.name, offload[1]))
		}
	}
	if offloads["rx-vlan-hw-parse"] && e.Type() != "veth" {
		e.note(Warning, "it hides VLAN tags, so Spinney's frames would be taken from any VLAN",
			fmt.Sprintf("ethtool -K %s rxvlan off", e.name))
	}
}

func (e *exam) jumbo() {
	mtu := e.Attrs().MTU
	features, _ := nic.XDP(e)
	driver := nic.Driver(e.name)
	tooLarge := fmt.Sprintf("its MTU of %d is too large for native XDP", mtu)
	lower := fmt.Sprintf("ip link set %s mtu 3000", e.name)
	switch problem, cure := nic.HidesHeaders(e.name, driver, mtu); {
	case mtu <= nic.OneBufferMTU:
	case !jumbo.Redirected():
		e.note(Warning, tooLarge+" before Linux 6.3", lower)
	case features&nic.Basic != 0 && features&nic.ReceiveJumbo == 0:
		e.note(Warning, tooLarge+" in "+driver, lower)
	case problem != "":
		e.note(Warning, problem, cure)
	}
}

func (e *exam) state() {
	attrs := e.Attrs()
	if attrs.RawFlags&unix.IFF_UP == 0 {
		e.note(Warning, "it is set down", fmt.Sprintf("ip link set %s up", e.name))
	} else if attrs.RawFlags&unix.IFF_LOWER_UP == 0 {
		e.note(Warning, "it has no carrier", "check the cable and the far end")
	}
}

func (e *exam) program() {
	xdp := e.Attrs().Xdp
	if xdp == nil || !xdp.Attached {
		return
	}
	switch {
	case !isSpinney(ebpf.ProgramID(xdp.ProgId)):
		e.note(Warning, fmt.Sprintf("it runs the XDP program with ID %d", xdp.ProgId),
			"remove that, or pass --replace-xdp to the agent")
	case xdp.AttachMode == nl.XDP_ATTACHED_SKB:
		e.note(Warning, "it runs Spinney in generic mode, which is several times slower; the agent's log has the cause",
			"mend that, run `spinney unload`, and start the agent again")
	default:
		e.note(OK, "it runs Spinney", "")
	}
}

func isSpinney(id ebpf.ProgramID) bool {
	program, err := ebpf.NewProgramFromID(id)
	if err != nil {
		return false
	}
	defer func() { _ = program.Close() }()
	info, err := program.Info()
	return err == nil && (info.Name == "transit" || info.Name == "tunnel" || info.Name == "from_lan")
}
