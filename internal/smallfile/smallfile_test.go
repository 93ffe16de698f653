package smallfile

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
)

var readers = map[string]func(string, int64) ([]byte, error){"Read": Read, "ReadStream": ReadStream}

func refuses(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Errorf("got %v, want %q in it", err, word)
		}
	}
}

func TestAFileIsReadUpToTheLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	fixture.Check(t, os.WriteFile(path, []byte("12345"), 0o600))
	for name, read := range readers {
		for _, limit := range []int64{5, 6, math.MaxInt64} {
			if data, err := read(path, limit); string(data) != "12345" || err != nil {
				t.Errorf("%s up to %d: %q, %v", name, limit, data, err)
			}
		}
		_, err := read(path, 4)
		refuses(t, err, path, "has 5 bytes", "limit is 4")
	}
}

func TestAnEnormousFileIsRefusedByItsSize(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	fixture.Check(t, errors.Join(os.WriteFile(path, nil, 0o600), os.Truncate(path, 6<<30)))
	for _, read := range readers {
		_, err := read(path, 5<<30)
		refuses(t, err, path, "has 6442450944 bytes")
	}
}

func TestAMissingFileIsRecognised(t *testing.T) {
	for name, read := range readers {
		if _, err := read(filepath.Join(t.TempDir(), "none"), 1); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAFileThatUnderstatesItsSizeIsRefused(t *testing.T) {
	_, err := Read("/proc/self/status", 10)
	refuses(t, err, "more than 10 bytes")
}

func newPipe(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "pipe")
	fixture.Check(t, syscall.Mkfifo(path, 0o600))
	return path
}

func TestOnlyARegularFileIsRead(t *testing.T) {
	for _, path := range []string{newPipe(t), "/dev/zero", t.TempDir()} {
		_, err := Read(path, 10)
		refuses(t, err, path, "not a regular file")
	}
}

func TestAStreamIsReadUpToTheLimit(t *testing.T) {
	path := newPipe(t)
	written := make(chan error)
	go func() { written <- os.WriteFile(path, []byte("12345"), 0) }()
	if data, err := ReadStream(path, 5); string(data) != "12345" || err != nil {
		t.Errorf("%q, %v", data, err)
	}
	fixture.Check(t, <-written)
	_, err := ReadStream("/dev/zero", 10)
	refuses(t, err, "more than 10 bytes")
}
