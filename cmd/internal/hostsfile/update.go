package hostsfile

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"syscall"

	"github.com/spinney-net/spinney/internal/smallfile"
)

// maxSize has room for the lists that block advertisers.
const maxSize = 64 << 20

// Update makes the marked block of a file list some hosts, or removes it if there are none. No host may
// take the machine's name. It writes only if something has changed, and makes a file that is missing.
func Update(path string, hosts []Host, machine string) (omitted []Omission, err error) {
	old, err := smallfile.Read(path, maxSize)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	before, after, err := split(old)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	safe, omitted := sift(hosts, namesIn(slices.Concat(before, after)), machine)
	next := slices.Concat(before, blockOf(safe), after)
	if bytes.Equal(next, old) {
		return omitted, nil
	}
	return omitted, rewrite(path, old, next, len(before))
}

// rewrite changes a file in place, from an offset on. A new file in its place would lose the owner, the
// labels and the hard links, and cannot replace one that is a mount, as in a container or the service.
func rewrite(path string, old, next []byte, from int) (err error) {
	flags := os.O_RDWR | syscall.O_NONBLOCK
	if len(old) == 0 {
		flags |= os.O_CREATE
	}
	file, err := os.OpenFile(path, flags, 0o644)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	now := make([]byte, len(old)+1)
	if size, _ := file.ReadAt(now, 0); !bytes.Equal(now[:size], old) {
		return fmt.Errorf("another program is changing %s", path)
	}
	// Blank lines take the room first, so that a full disk leaves the file as it was.
	size := max(len(old), len(next))
	if _, err := file.WriteAt(blankLines(size-len(old)), int64(len(old))); err != nil {
		return errors.Join(err, file.Truncate(int64(len(old))))
	}
	// They also cover the old end, so that no reader finds half a line there.
	if _, err := file.WriteAt(slices.Concat(next[from:], blankLines(size-len(next))), int64(from)); err != nil {
		return err
	}
	return errors.Join(file.Truncate(int64(len(next))), file.Sync())
}

func blankLines(count int) []byte { return bytes.Repeat([]byte{'\n'}, count) }
