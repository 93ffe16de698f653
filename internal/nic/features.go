package nic

import (
	"fmt"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Offloads are read and set over ethtool's netlink. The Go library for its ioctls
// hides the address of a stack variable in an integer, and so fails now and then.

func nested(kind int) *nl.RtAttr { return nl.NewRtAttr(kind|unix.NLA_F_NESTED, nil) }

func device(name string) *nl.RtAttr {
	header := nested(unix.ETHTOOL_A_FEATURES_HEADER)
	header.AddRtAttr(unix.ETHTOOL_A_HEADER_DEV_NAME, nl.ZeroTerminated(name))
	return header
}

// SetFeatures turns offloads on and off, under ethtool's names for them.
func SetFeatures(name string, features map[string]bool) error {
	wanted := nested(unix.ETHTOOL_A_FEATURES_WANTED)
	bits := nested(unix.ETHTOOL_A_BITSET_BITS)
	wanted.AddChild(bits)
	for feature, on := range features {
		bit := nested(unix.ETHTOOL_A_BITSET_BITS_BIT)
		bit.AddRtAttr(unix.ETHTOOL_A_BITSET_BIT_NAME, nl.ZeroTerminated(feature))
		if on {
			bit.AddRtAttr(unix.ETHTOOL_A_BITSET_BIT_VALUE, nil)
		}
		bits.AddChild(bit)
	}
	if _, err := ask(unix.ETHTOOL_GENL_NAME, unix.ETHTOOL_MSG_FEATURES_SET, device(name), wanted); err != nil {
		return fmt.Errorf("setting the offloads of %s: %w", name, err)
	}
	return nil
}

// Features returns the offloads that are on, as far as the kernel tells.
func Features(name string) map[string]bool {
	on := map[string]bool{}
	reply, _ := ask(unix.ETHTOOL_GENL_NAME, unix.ETHTOOL_MSG_FEATURES_GET, device(name))
	active := find(reply, unix.ETHTOOL_A_FEATURES_ACTIVE,
		unix.ETHTOOL_A_BITSET_BITS, unix.ETHTOOL_A_BITSET_BITS_BIT, unix.ETHTOOL_A_BITSET_BIT_NAME)
	for _, feature := range active {
		on[unix.ByteSliceToString(feature)] = true
	}
	return on
}

// StopOffloading makes an interface send only whole packets with their checksums.
func StopOffloading(name string) error {
	return SetFeatures(name, map[string]bool{
		"tx-checksum-ip-generic": false, "tx-checksum-sctp": false, "tx-tcp-segmentation": false,
		"tx-tcp6-segmentation": false, "tx-udp-segmentation": false, "tx-gso-list": false,
	})
}

// Driver returns the name of an interface's driver, or "".
func Driver(name string) string {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer func() { _ = unix.Close(fd) }()
	info, err := unix.IoctlGetEthtoolDrvinfo(fd, name)
	if err != nil {
		return ""
	}
	return unix.ByteSliceToString(info.Driver[:])
}
