// Package statedir keeps the files of an agent's state directory, with a plan file or joined. The
// folder may hold others' files too, and any of its own may be damaged, enormous or no file at all.
package statedir

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/spinney-net/spinney/internal/atomicfile"
	"github.com/spinney-net/spinney/internal/smallfile"
)

// The files of a host that has joined a network.
const (
	JoinedState    = "joined.json"
	JoinedLasting  = "joined-lasting.json"
	JoinedSeen     = "joined-seen.json"
	JoinedPrefixes = "joined.prefixes"
	JoinedPlans    = "joined-????????????????.plan" // a pattern
)

// maxJSONSize is many times what the most links or prefixes take.
const maxJSONSize = 16 << 20

// ErrTooNew marks a file of a later release.
var ErrTooNew = errors.New("upgrade it")

// A Dir is the folder's path.
type Dir string

// Path returns that of a file.
func (d Dir) Path(name string) string { return filepath.Join(string(d), name) }

// Has reports whether there is a file of this name.
func (d Dir) Has(name string) bool {
	_, err := os.Stat(d.Path(name))
	return err == nil
}

// ReadJSON reads a file whose key "version" is at most the newest.
func ReadJSON[File any](d Dir, name string, newest int) (file File, err error) {
	var none File
	data, err := smallfile.Read(d.Path(name), maxJSONSize)
	if err != nil {
		return none, err
	}
	var head struct{ Version int }
	switch err := cmp.Or(json.Unmarshal(data, &head), json.Unmarshal(data, &file)); {
	case head.Version > newest:
		return none, fmt.Errorf("%s has format version %d, and this Spinney reads up to %d; %w", d.Path(name), head.Version, newest, ErrTooNew)
	case err != nil:
		return none, fmt.Errorf("%s is damaged: %w", d.Path(name), err)
	}
	return file, nil
}

// Keep waits for the disk. It leaves a file that is right as it is, so that a start needs no room.
func (d Dir) Keep(name string, data []byte) error {
	path := d.Path(name)
	if old, err := smallfile.Read(path, int64(len(data))); err == nil && bytes.Equal(old, data) {
		return nil
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		if err := os.Remove(path); err != nil { // a pipe would be written to, and not replaced
			return err
		}
	}
	return atomicfile.Write(path, data, 0o600)
}

// Note is Keep for what is of no use after a power cut, and does not wait.
func (d Dir) Note(name string, data []byte) error {
	return atomicfile.WriteUnsynced(d.Path(name), data, 0o600)
}

// Matching lists the files that a pattern names, if the folder can be read.
func (d Dir) Matching(pattern string) (names []string) {
	entries, _ := os.ReadDir(string(d))
	for _, entry := range entries {
		if matches, _ := filepath.Match(pattern, entry.Name()); matches {
			names = append(names, entry.Name())
		}
	}
	return names
}

// Remove removes the files that a pattern names, but for some.
func (d Dir) Remove(pattern string, kept ...string) (err error) {
	for _, name := range d.Matching(pattern) {
		if !slices.Contains(kept, name) {
			err = errors.Join(err, os.Remove(d.Path(name)))
		}
	}
	return err
}
