package labd

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// Exec replaces this process with a command on a node of the lab in dir, which
// so gets the terminal, the signals and the exit status. Like `ip netns exec`, it
// gives the command mounts of its own, with the node's /sys and the lab's names, and the node's host name.
func Exec(dir string, node Node, command []string) error {
	path, err := exec.LookPath(command[0])
	if err != nil {
		return err
	}
	ns, err := netns.GetFromName(node.Namespace)
	if err != nil {
		return fmt.Errorf("opening the namespace %s: %w", node.Namespace, err)
	}
	runtime.LockOSThread()
	if err := errors.Join(netns.Set(ns), unix.Unshare(unix.CLONE_NEWNS|unix.CLONE_NEWUTS)); err != nil {
		return fmt.Errorf("entering the namespace %s: %w", node.Namespace, err)
	}
	if err := unix.Sethostname([]byte(node.Hostname)); err != nil {
		return fmt.Errorf("taking the host name %s: %w", node.Hostname, err)
	}
	if err := unix.Mount("", "/", "none", unix.MS_SLAVE|unix.MS_REC, ""); err != nil {
		return fmt.Errorf("making the mounts private: %w", err)
	}
	if err := unix.Mount(filepath.Join(dir, hostsName), "/etc/hosts", "none", unix.MS_BIND, ""); err != nil {
		return fmt.Errorf("mounting the lab's names on /etc/hosts: %w", err)
	}
	// Where the kernel refuses this, only /sys/class/net shows the wrong interfaces.
	_ = unix.Mount(node.Namespace, "/sys", "sysfs", 0, "")
	return fmt.Errorf("running %s: %w", path, unix.Exec(path, command, os.Environ()))
}
