// Package jumbo knows whether XDP can forward a frame that lies in several buffers.
package jumbo

import (
	"sync"

	"github.com/cilium/ebpf/features"
	"golang.org/x/sys/unix"
)

// Redirected reports whether the kernel can redirect such a frame.
var Redirected = sync.OnceValue(func() bool {
	const first = 6<<16 | 3<<8
	version, err := features.LinuxVersionCode()
	return err == nil && version >= first
})

// ProgramFlags offer to take them only where they would not then be lost. Without the offer, a
// driver refuses a program if the MTU needs them. Programs that jump to each other must agree.
func ProgramFlags() uint32 {
	if Redirected() {
		return unix.BPF_F_XDP_HAS_FRAGS
	}
	return 0
}
