package nic

import (
	"encoding/binary"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"
)

// SwapsCleanly reports whether a driver is known to replace its XDP program without a reset.
// bnxt, igc and gve close the NIC or drop the carrier each time.
func SwapsCleanly(driver string) bool {
	return slices.Contains([]string{"veth", "virtio_net", "mlx5_core", "i40e", "ice", "ixgbe"}, driver)
}

// Queues are how many a NIC has in use, and could have.
type Queues struct{ InUse, Most int }

// QueuesOf returns zeros if the driver does not tell.
func QueuesOf(name string) (q Queues) {
	reply, _ := ask(unix.ETHTOOL_GENL_NAME, unix.ETHTOOL_MSG_CHANNELS_GET, device(name))
	number := func(attr uint16) int {
		if values := find(reply, attr); len(values) == 1 && len(values[0]) == 4 {
			return int(binary.NativeEndian.Uint32(values[0]))
		}
		return 0
	}
	q.InUse = max(number(unix.ETHTOOL_A_CHANNELS_COMBINED_COUNT), number(unix.ETHTOOL_A_CHANNELS_TX_COUNT))
	q.Most = max(number(unix.ETHTOOL_A_CHANNELS_COMBINED_MAX), number(unix.ETHTOOL_A_CHANNELS_TX_MAX))
	return q
}

// Advise says what is wrong with a NIC's queues for native XDP, if anything, and how to mend it.
func (q Queues) Advise(name, driver string, cpus int) (problem, cure string) {
	switch {
	case q.InUse == 0:
	case (driver == "mlx5_core" || driver == "i40e") && q.InUse < cpus:
		problem = fmt.Sprintf("it has %d queues for %d CPUs, and %s drops what a higher CPU redirects",
			q.InUse, cpus, driver)
		cure = fmt.Sprintf("ethtool -L %s combined %d", name, cpus)
		if q.Most < cpus {
			cure = fmt.Sprintf("ethtool -L %s combined %d, and keep interrupts and senders on CPUs 0 to %d",
				name, q.Most, q.Most-1)
		}
	case (driver == "ena" || driver == "gve") && 2*q.InUse > q.Most:
		problem = fmt.Sprintf("%s takes native XDP only with half of its %d queues free", driver, q.Most)
		cure = fmt.Sprintf("ethtool -L %s combined %d", name, q.Most/2)
		if driver == "gve" {
			cure = fmt.Sprintf("ethtool -L %s rx %d tx %[2]d", name, q.Most/2)
		}
	}
	return problem, cure
}

const (
	// OneBufferMTU is about the most that fits a page, with XDP's headroom.
	OneBufferMTU = 3498
	// JumboMTU is the least at which some drivers split a frame.
	JumboMTU = 3001
)

// HidesHeaders says why a driver would give a program frames whose first buffer is empty, if it would.
func HidesHeaders(name, driver string, mtu int) (problem, cure string) {
	if driver != "mlx5_core" || mtu <= OneBufferMTU || isPrivateFlagOff(name, "rx_striding_rq") {
		return "", ""
	}
	remedy := fmt.Sprintf("ethtool --set-priv-flags %s rx_striding_rq off", name)
	return "at this MTU mlx5 keeps a frame's headers out of a program's reach", remedy
}

func isPrivateFlagOff(name, flag string) bool {
	reply, _ := ask(unix.ETHTOOL_GENL_NAME, unix.ETHTOOL_MSG_PRIVFLAGS_GET, device(name))
	for _, bit := range find(reply, unix.ETHTOOL_A_PRIVFLAGS_FLAGS, unix.ETHTOOL_A_BITSET_BITS, unix.ETHTOOL_A_BITSET_BITS_BIT) {
		if names := find(bit, unix.ETHTOOL_A_BITSET_BIT_NAME); len(names) == 1 && unix.ByteSliceToString(names[0]) == flag {
			return len(find(bit, unix.ETHTOOL_A_BITSET_BIT_VALUE)) == 0
		}
	}
	return false
}
