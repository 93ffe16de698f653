package host

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/namespace"
)

// SystemPins is where a Linux host normally has its BPF file system.
const SystemPins = "/sys/fs/bpf"

// pins is the folder that keeps a node's programs and maps alive: one under
// SystemPins, or else a BPF file system of its own in the state directory.
type pins struct {
	dir     *os.File
	private bool
	outside *os.File // the mount namespace that holds it, if not this process's
}

// IsBPFFS reports whether a folder is in a BPF file system.
func IsBPFFS(dir string) bool {
	var stat unix.Statfs_t
	return unix.Statfs(dir, &stat) == nil && stat.Type == unix.BPF_FS_MAGIC
}

func openPins(s store) (*pins, error) {
	state, err := filepath.Abs(string(s.Dir))
	if err == nil {
		state, err = filepath.EvalSymlinks(state)
	}
	if err != nil {
		return nil, err
	}
	p := &pins{}
	private := filepath.Join(state, "pins")
	if !IsBPFFS(SystemPins) {
		p.outside = callersMounts(state)
	}
	err = p.inItsNamespace(func() (err error) {
		dir := filepath.Join(SystemPins, fmt.Sprintf("spinney-%.6x", sha256.Sum256([]byte(state))))
		p.private = IsBPFFS(private) || !IsBPFFS(SystemPins)
		if p.private {
			dir = private
		}
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return err
		}
		if !IsBPFFS(dir) {
			if err := unix.Mount("bpf", dir, "bpf", 0, "mode=0700"); err != nil {
				err = fmt.Errorf("there is no BPF file system for the pins (%w); run `mount -t bpf bpf %s`",
					err, SystemPins)
				return errors.Join(err, os.Remove(dir))
			}
		}
		p.dir, err = os.Open(dir)
		return err
	})
	return p, err
}

var parentLine = regexp.MustCompile(`(?m)^PPid:\s*(\d+)`)

// callersMounts finds the mount namespace from which `ip netns exec` was run, if it
// was. That hides SystemPins, and its own mounts end with the command, so pins that
// are to outlive the agent must be made outside.
func callersMounts(state string) *os.File {
	for process := "/proc/self"; ; {
		status, _ := os.ReadFile(process + "/status")
		parent := parentLine.FindSubmatch(status)
		if parent == nil {
			return nil
		}
		process = "/proc/" + string(parent[1])
		if !sameFile("/proc/self/ns/net", process+"/ns/net") {
			if !sameFile(state, process+"/root"+state) || sameFile("/proc/self/ns/mnt", process+"/ns/mnt") {
				return nil
			}
			mounts, _ := os.Open(process + "/ns/mnt")
			return mounts
		}
	}
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

func (p *pins) inItsNamespace(f func() error) error {
	if p.outside == nil {
		return f()
	}
	return namespace.OnOwnThread(func() (reusable bool, err error) {
		if err := errors.Join(unix.Unshare(unix.CLONE_FS), unix.Setns(int(p.outside.Fd()), unix.CLONE_NEWNS)); err != nil {
			return false, fmt.Errorf("reaching the mounts outside `ip netns exec`, where the pins must be: %w", err)
		}
		return false, f()
	})
}

// path reaches the folder from this process, whichever namespace holds it.
func (p *pins) path() string { return fmt.Sprintf("/proc/self/fd/%d/", p.dir.Fd()) }

func (p *pins) empty() bool {
	entries, _ := os.ReadDir(p.path())
	isOurs := func(e os.DirEntry) bool { return filepath.Ext(e.Name()) == "" } // the kernel's own are *.debug
	return !slices.ContainsFunc(entries, isOurs)
}

// remove takes away the folder, once it is empty.
func (p *pins) remove() error {
	unmount := func() {
		if p.private {
			_ = unix.Unmount(p.dir.Name(), unix.MNT_DETACH) // if it stays, so does the folder
		}
	}
	unmount()
	return p.inItsNamespace(func() error {
		unmount()
		return os.Remove(p.dir.Name())
	})
}

func (p *pins) close() {
	_ = p.dir.Close()
	_ = p.outside.Close()
}
