// Package privilege says what a process lacks before the kernel refuses it with
// a bare EPERM.
package privilege

import (
	"fmt"
	"strings"

	"golang.org/x/sys/unix"
)

// A Capability is one of Linux's parts of root's power.
type Capability struct {
	bit  int
	name string
}

var (
	// BPF is what loading the programs takes. Without CAP_PERFMON the verifier
	// refuses their pointer arithmetic.
	BPF = []Capability{
		{unix.CAP_BPF, "CAP_BPF"}, {unix.CAP_PERFMON, "CAP_PERFMON"}, {unix.CAP_NET_ADMIN, "CAP_NET_ADMIN"},
	}
	// Agent adds the sending of probes.
	Agent = append([]Capability{{unix.CAP_NET_RAW, "CAP_NET_RAW"}}, BPF...)
	// Lab adds the making of namespaces.
	Lab = append([]Capability{{unix.CAP_SYS_ADMIN, "CAP_SYS_ADMIN"}}, Agent...)
	// LowPorts lets a process listen on those under 1024.
	LowPorts = []Capability{{unix.CAP_NET_BIND_SERVICE, "CAP_NET_BIND_SERVICE"}}
	// AnyFile lets root open what other users keep to themselves.
	AnyFile = []Capability{{unix.CAP_DAC_OVERRIDE, "CAP_DAC_OVERRIDE"}}
)

// Has reports whether the process has them all.
func Has(wanted []Capability) bool { return Check("", wanted) == nil }

// Check names the capabilities that a job needs and the process lacks.
func Check(job string, needed []Capability) error {
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return fmt.Errorf("reading this process's capabilities: %w", err)
	}
	var missing []string
	for _, c := range needed {
		if sets[c.bit/32].Effective&(1<<(c.bit%32)) == 0 {
			missing = append(missing, c.name)
		}
	}
	if len(missing) > 0 {
		return fmt.Errorf("%s needs %s; run it with sudo", job, strings.Join(missing, ", "))
	}
	return nil
}
