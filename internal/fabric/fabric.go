// Package fabric builds hosts and cables out of network namespaces and veths, and
// breaks the cables. It does not know what runs on the hosts.
package fabric

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/spinney-net/spinney/internal/lockfile"
)

const (
	root = "/run/spinney/labs"
	// Nobody could name one of these to remove it, so a later fabric does.
	temporary = "tmp-"
)

// ErrInUse means that a live process owns the fabric of that name.
var ErrInUse = errors.New("is already up")

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$`)

// A Fabric owns every namespace whose name starts with its own.
type Fabric struct {
	Name         string
	lock         *os.File
	hosts, wires atomic.Int32 // ever made

	mu      sync.RWMutex // held for reading while a namespace is made
	removed bool
}

// Dir returns the folder that lasts as long as the fabric of this name.
func Dir(name string) (string, error) {
	if !validName.MatchString(name) {
		return "", fmt.Errorf("%q cannot name a lab; use up to 40 letters, digits, - and _", name)
	}
	return filepath.Join(root, name), nil
}

// Names lists the fabrics, live or left by a process that was killed.
func Names() (names []string) {
	entries, _ := os.ReadDir(root) // there is no folder before the first
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

// New claims a name, or a fresh one if it is empty, and removes whatever a killed
// process left under it.
func New(name string) (*Fabric, error) {
	if name != "" {
		return claim(name)
	}
	removeAbandoned()
	return claimFresh()
}

// claimFresh tries several names. Until its folder is locked a new fabric looks
// abandoned, so another that is starting may lock or remove the folder.
func claimFresh() (f *Fabric, err error) {
	const tries = 20
	for range tries {
		f, err = claim(temporary + strings.ToLower(rand.Text()[:8]))
		if !errors.Is(err, ErrInUse) && !errors.Is(err, os.ErrExist) {
			break
		}
	}
	return f, err
}

func claim(name string) (*Fabric, error) {
	dir, err := Dir(name)
	if err != nil {
		return nil, err
	}
	f := &Fabric{Name: name}
	if f.lock, err = lockfile.Take(dir); errors.Is(err, lockfile.ErrHeld) {
		return nil, fmt.Errorf("the lab %q %w", name, ErrInUse)
	} else if err != nil {
		return nil, err
	}
	if err := f.removeHosts(); err != nil {
		return nil, errors.Join(err, f.lock.Close())
	}
	return f, nil
}

func removeAbandoned() {
	for _, name := range Names() {
		if strings.HasPrefix(name, temporary) {
			if f, err := claim(name); err == nil {
				_ = f.Remove() // the next fabric tries again
			}
		}
	}
}

// Remove deletes the namespaces, ends the processes in them, and frees the name. It may be
// called again, and while another goroutine adds hosts, which then fails.
func (f *Fabric) Remove() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.removed {
		return nil
	}
	f.removed = true
	err := f.removeHosts()
	if err == nil {
		err = os.RemoveAll(f.lock.Name())
	}
	return errors.Join(err, f.lock.Close())
}

func (f *Fabric) prefix() string { return "spinney." + f.Name + "." }

func (f *Fabric) removeHosts() error {
	paths, err := filepath.Glob(filepath.Join(namespaceDir, f.prefix()+"*"))
	return errors.Join(err, removeNamespaces(paths))
}
