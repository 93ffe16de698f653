package plan

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/spinney-net/spinney/internal/memory"
	"github.com/spinney-net/spinney/userspace/topo"
)

// maxFileSize holds the plan of a million nodes.
const maxFileSize = 512 << 20

// Open reads a plan file, or makes the default plan for a topology: a file,
// "abilene", or a generator such as "ring:8".
func Open(topology string) (*Plan, error) {
	g, err := topo.Generate(topology, 1)
	if errors.Is(err, topo.ErrNotGenerator) {
		var (
			data []byte
			p    *Plan
		)
		if data, err = ReadFile(topology); err != nil {
			return nil, err
		}
		if g, p, err = Parse(topology, data); p != nil {
			return p, nil
		}
	}
	if err != nil {
		return nil, err
	}
	return New(g, Options{})
}

// Parse returns the graph in a file's contents, and the plan too if the file is one.
func Parse(name string, data []byte) (*topo.Graph, *Plan, error) {
	if !IsFile(data) {
		g, err := topo.Parse(name, data)
		return g, nil, err
	}
	p, err := Unmarshal(data)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", name, err)
	}
	return p.Graph, p, nil
}

// ReadFile is Read for a path.
func ReadFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return Read(path, file)
}

// Read returns the contents of a topology or a plan, unpacked if it is in gzip. It
// stops at the limit on their size.
func Read(name string, in io.Reader) ([]byte, error) {
	r := bufio.NewReader(in)
	limit := topo.MaxFileSize
	head, _ := r.Peek(256) // a failure shows again below
	size := sizeOf(in)
	in = r
	switch {
	case IsFile(head):
		limit = min(maxFileSize, max(limit, memory.Room()/3))
	case bytes.HasPrefix(head, []byte("\xff\xfe")): // as PowerShell redirects a plan
		in = transform.NewReader(r, unicode.BOMOverride(transform.Nop))
	case bytes.HasPrefix(head, []byte("\x1f\x8b")):
		var err error
		if in, err = gzip.NewReader(r); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	// In pieces, so that a file that is refused has taken no more than the limit.
	var pieces [][]byte
	for read := 0; max(read, size) <= limit; {
		piece := bytes.NewBuffer(make([]byte, 0, min(read+1<<16, 4<<20)+bytes.MinRead))
		got, err := piece.ReadFrom(io.LimitReader(in, int64(piece.Cap()-bytes.MinRead)))
		pieces = append(pieces, piece.Bytes())
		read += int(got)
		if err != nil {
			return nil, fmt.Errorf("reading %s: %w", name, err)
		}
		if got == 0 {
			return bytes.Join(pieces, nil), nil
		}
	}
	return nil, fmt.Errorf("%s has more than %d MB, which is the limit", name, limit>>20)
}

// sizeOf returns the size of a regular file, and 0 for any other source.
func sizeOf(in io.Reader) int {
	if file, ok := in.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			return int(info.Size())
		}
	}
	return 0
}
