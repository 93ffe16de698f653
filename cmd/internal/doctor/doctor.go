// Package doctor finds out what a kernel and its interfaces can do for Spinney. It
// changes nothing, and attaches to nothing.
package doctor

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/internal/privilege"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/plan"
)

// A Grade says how much a finding matters.
type Grade string

// The grades.
const (
	OK      Grade = "ok"
	Warning Grade = "warning" // Spinney runs, but not as well as it could
	Fault   Grade = "fault"
)

// A Finding is the result of one check.
type Finding struct {
	Subject string `json:"subject"`
	Grade   Grade  `json:"grade"`
	Detail  string `json:"detail"`
	Cure    string `json:"cure,omitempty"`
}

// Examine checks the host and the named interfaces, or all that are Ethernet.
func Examine(interfaces []string) []Finding {
	findings := []Finding{kernel(), programs(), pins(), forwarding()}
	if len(interfaces) == 0 {
		interfaces = ethernetInterfaces()
	}
	for _, name := range interfaces {
		findings = append(findings, examineInterface(name)...)
	}
	return findings
}

func kernel() Finding {
	var (
		name         unix.Utsname
		major, minor int
	)
	_ = unix.Uname(&name) // it fails only for a bad pointer
	release := unix.ByteSliceToString(name.Release[:])
	if _, err := fmt.Sscanf(release, "%d.%d", &major, &minor); err != nil || major < 6 || major == 6 && minor < 1 {
		return Finding{"kernel", Fault, "Linux " + release, "boot Linux 6.1 or later"}
	}
	return Finding{"kernel", OK, "Linux " + release, ""}
}

func programs() Finding {
	if err := privilege.Check("an agent", privilege.Agent); err != nil {
		detail, cure, _ := strings.Cut(err.Error(), "; ")
		return Finding{"programs", Fault, detail, cure}
	}
	if err := tryLoading(); err != nil {
		return Finding{"programs", Fault, err.Error(), "check that the kernel has CONFIG_BPF_SYSCALL and is not locked down"}
	}
	if jit, _ := os.ReadFile("/proc/sys/net/core/bpf_jit_enable"); string(jit) == "0\n" {
		return Finding{"programs", Warning, "they load, but would be interpreted", "sysctl -w net.core.bpf_jit_enable=1"}
	}
	return Finding{"programs", OK, "they pass the verifier", ""}
}

func tryLoading() error {
	p, err := plan.Open("abilene")
	if err != nil {
		return err
	}
	node, err := loader.NewNode(loader.NodeOptions{})
	if err != nil {
		return err
	}
	defer node.Close()
	image, _ := p.Table(0).Image()
	forwarder, err := node.Load(image, nil)
	if err == nil {
		forwarder.Close()
	}
	return err
}

func pins() Finding {
	if host.IsBPFFS(host.SystemPins) {
		return Finding{"pins", OK, host.SystemPins + " is mounted", ""}
	}
	return Finding{
		"pins", Warning, host.SystemPins + " is not mounted, so the agent needs CAP_SYS_ADMIN to mount its own",
		"mount -t bpf bpf " + host.SystemPins,
	}
}

func forwarding() Finding {
	var off []string
	for _, setting := range []string{"ipv4/ip_forward", "ipv6/conf/all/forwarding"} {
		if value, _ := os.ReadFile("/proc/sys/net/" + setting); string(value) == "0\n" {
			off = append(off, "net."+strings.ReplaceAll(setting, "/", "."))
		}
	}
	if len(off) == 0 {
		return Finding{"forwarding", OK, "on, so this host can be a LAN's gateway", ""}
	}
	return Finding{"forwarding", OK, "off; only a LAN's gateway needs " + strings.Join(off, " and "), ""}
}
