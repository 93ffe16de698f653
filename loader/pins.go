package loader

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
)

// pins is a folder in a BPF file system. A nil one pins nothing.
type pins struct {
	dir  string
	ours map[string]bool // made or adopted by this process
}

type pinnable interface{ Pin(path string) error }

func newPins(dir string) *pins {
	if dir == "" {
		return nil
	}
	return &pins{dir, map[string]bool{}}
}

func (p *pins) add(name string, object pinnable) error {
	if p == nil {
		return nil
	}
	p.ours[name] = true
	return object.Pin(filepath.Join(p.dir, name))
}

func (p *pins) addFolder(name string, objects map[string]pinnable) error {
	p.ours[name] = true
	err := os.Mkdir(filepath.Join(p.dir, name), 0o700)
	for file, object := range objects {
		err = errors.Join(err, object.Pin(filepath.Join(p.dir, name, file)))
	}
	return err
}

func (p *pins) remove(name string) {
	if p != nil && name != "" {
		delete(p.ours, name)
		_ = removePin(filepath.Join(p.dir, name)) // the next sweep tries again, and reports
	}
}

// removePin also detaches a link. Left to itself, the kernel does so a little later.
func removePin(path string) error {
	if strings.HasPrefix(filepath.Base(path), linkPin) {
		if l, err := link.LoadPinnedLink(path, nil); err == nil {
			_ = l.Detach()
			_ = l.Close()
		}
	}
	return os.RemoveAll(path)
}

// adoptMap opens the pinned map of this name, or makes and pins one.
func (p *pins) adoptMap(spec *ebpf.MapSpec) (*ebpf.Map, error) {
	if p != nil {
		m, err := ebpf.LoadPinnedMap(filepath.Join(p.dir, spec.Name), nil)
		if err == nil {
			p.ours[spec.Name] = true
			spec.MaxEntries = m.MaxEntries()
			if err := spec.Compatible(m); err != nil {
				return m, fmt.Errorf("what is pinned is not this version's (%w); run `spinney unload` first", err)
			}
			return m, nil
		}
		if !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	m, err := ebpf.NewMap(spec)
	if err != nil {
		return nil, err
	}
	return m, p.add(spec.Name, m)
}

// Sweep removes what earlier processes pinned and this one has not adopted. Call
// it once every interface runs this process's programs.
func (n *Node) Sweep() error {
	if n.pins == nil {
		return nil
	}
	quiesce()
	n.sweepGuards()
	return n.pins.sweep()
}

// Unpin detaches and removes everything in a folder of pins.
func Unpin(dir string) error { return newPins(dir).sweep() }

func (p *pins) sweep() error {
	entries, err := os.ReadDir(p.dir)
	for _, entry := range entries {
		// The kernel puts files of its own, named *.debug, in a new file system.
		if !p.ours[entry.Name()] && filepath.Ext(entry.Name()) == "" {
			err = errors.Join(err, removePin(filepath.Join(p.dir, entry.Name())))
		}
	}
	return err
}
