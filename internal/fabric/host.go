package fabric

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"

	"github.com/spinney-net/spinney/internal/namespace"
)

// A Host is a named network namespace, with no way out but its wires.
type Host struct {
	Name       string // as `ip netns` knows it
	Namespace  netns.NsHandle
	interfaces atomic.Int32 // ever made
}

// AddHost makes a host whose kernel does not forward.
func (f *Fabric) AddHost() (*Host, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if f.removed {
		return nil, fmt.Errorf("the lab %q has been removed", f.Name)
	}
	h := &Host{Name: f.prefix() + strconv.Itoa(int(f.hosts.Add(1)-1))}
	var err error
	if h.Namespace, err = newNamespace(h.Name); err != nil {
		return nil, fmt.Errorf("making the namespace %s: %w", h.Name, err)
	}
	loopback := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}
	// A new namespace takes these settings from the machine's own.
	err = errors.Join(h.SetForwarding(false), h.Do(func() error { return netlink.LinkSetUp(loopback) }))
	if err != nil {
		return nil, errors.Join(err, Remove(h))
	}
	return h, nil
}

// Do calls f in the host's namespace.
func (h *Host) Do(f func() error) error { return namespace.Do(&h.Namespace, f) }

// SetForwarding turns the kernel's own IP forwarding on or off.
func (h *Host) SetForwarding(on bool) error {
	value := "0"
	if on {
		value = "1"
	}
	return errors.Join(h.Sysctl("ipv4/ip_forward", value), h.Sysctl("ipv6/conf/all/forwarding", value))
}

// Forwarded returns how many packets the kernel itself has forwarded.
func (h *Host) Forwarded() (packets uint64, err error) {
	err = h.Do(func() error {
		ipv4, err := os.ReadFile("/proc/thread-self/net/snmp")
		if err != nil {
			return err
		}
		// It starts with a line of names, and one of their values.
		lines := strings.SplitN(string(ipv4), "\n", 3)
		packets = valueOf(strings.Fields(lines[0]), strings.Fields(lines[1]), "ForwDatagrams")
		ipv6, _ := os.ReadFile("/proc/thread-self/net/snmp6") // it may be off
		fields := strings.Fields(string(ipv6))
		packets += valueOf(fields, fields[min(1, len(fields)):], "Ip6OutForwDatagrams")
		return nil
	})
	return packets, err
}

func valueOf(names, values []string, name string) (value uint64) {
	if at := slices.Index(names, name); at >= 0 {
		value, _ = strconv.ParseUint(values[at], 10, 64)
	}
	return value
}

// Sysctl changes a setting under /proc/sys/net, if the kernel has it and it differs.
func (h *Host) Sysctl(setting, value string) error {
	return h.Do(func() error {
		path := filepath.Join("/proc/sys/net", setting)
		if now, err := os.ReadFile(path); errors.Is(err, os.ErrNotExist) || strings.TrimSpace(string(now)) == value {
			return nil
		}
		return os.WriteFile(path, []byte(value), 0)
	})
}

// Remove deletes hosts, with their wires, and ends the processes in them.
func Remove(hosts ...*Host) error {
	var paths []string
	for _, h := range hosts {
		_ = h.Namespace.Close()
		paths = append(paths, filepath.Join(namespaceDir, h.Name))
	}
	return removeNamespaces(paths)
}
