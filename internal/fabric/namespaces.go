package fabric

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"sync"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/namespace"
)

const namespaceDir = "/run/netns"

// shareNamespaceDir makes the folder a shared mount, as `ip netns` does. If that
// did so later, it would cover our mounts, and they could not be removed.
var shareNamespaceDir = sync.OnceValue(func() error {
	if err := os.MkdirAll(namespaceDir, 0o755); err != nil {
		return err
	}
	dir, err := os.Open(namespaceDir)
	if err != nil {
		return err
	}
	defer func() { _ = dir.Close() }()
	if err := unix.Flock(int(dir.Fd()), unix.LOCK_EX); err != nil {
		return err
	}
	share := func() error { return unix.Mount("", namespaceDir, "none", unix.MS_SHARED|unix.MS_REC, "") }
	if err := share(); !errors.Is(err, unix.EINVAL) {
		return err
	}
	return errors.Join(unix.Mount(namespaceDir, namespaceDir, "none", unix.MS_BIND|unix.MS_REC, ""), share())
})

func newNamespace(name string) (ns netns.NsHandle, err error) {
	if err := shareNamespaceDir(); err != nil {
		return ns, fmt.Errorf("preparing %s: %w", namespaceDir, err)
	}
	err = namespace.OnOwnThread(func() (reusable bool, err error) {
		ns, err = netns.NewNamed(name)
		return false, err
	})
	return ns, err
}

func removeNamespaces(paths []string) (err error) {
	endProcessesIn(paths)
	for _, path := range paths {
		_ = unix.Unmount(path, unix.MNT_DETACH) // a killed process may not have mounted it yet
		err = errors.Join(err, os.RemoveAll(path))
	}
	return err
}

// endProcessesIn kills what would keep the namespaces alive unseen.
func endProcessesIn(paths []string) {
	type identity struct{ device, inode uint64 }
	identify := func(path string) (id identity) {
		var stat unix.Stat_t
		_ = unix.Stat(path, &stat) // what is gone matches nothing
		return identity{stat.Dev, stat.Ino}
	}
	doomed := map[identity]bool{}
	for _, path := range paths {
		doomed[identify(path)] = true
	}
	delete(doomed, identity{})
	if len(doomed) == 0 {
		return
	}
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil || pid == os.Getpid() {
			continue
		}
		// Opened first, so that the signal cannot reach a later process of that ID.
		if process, err := os.FindProcess(pid); err == nil {
			if doomed[identify(filepath.Join("/proc", entry.Name(), "ns/net"))] {
				_ = process.Kill()
			}
			_ = process.Release()
		}
	}
}
