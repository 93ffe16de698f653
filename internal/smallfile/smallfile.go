// Package smallfile reads a file whole, unless it is larger than such a file can be. One
// that has grown enormous is then an error like any other damage, and not the end of the process.
package smallfile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"syscall"
)

// Read returns the contents of a regular file of at most limit bytes. It reads nothing of a
// larger one, a pipe or a device. The error for a file that is not there is an fs.ErrNotExist.
func Read(path string, limit int64) ([]byte, error) {
	// To open a device may already act on it.
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if err := check(path, info, limit); err != nil {
		return nil, err
	}
	// If a pipe has taken the file's place since, this does not wait for a writer.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	if info, err = file.Stat(); err != nil {
		return nil, err
	}
	if err := check(path, info, limit); err != nil {
		return nil, err
	}
	return readAll(file, info.Size(), limit)
}

// ReadStream is Read for a path that a user gives, which may also be a pipe, such as
// /dev/stdin. It waits for the writer, and stops at the limit.
func ReadStream(path string, limit int64) ([]byte, error) {
	if info, err := os.Stat(path); err != nil || info.Mode().IsRegular() {
		return Read(path, limit)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return readAll(file, 0, limit)
}

func check(path string, info os.FileInfo, limit int64) error {
	if !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file", path)
	}
	if info.Size() > limit {
		return fmt.Errorf("%s has %d bytes, and the limit is %d", path, info.Size(), limit)
	}
	return nil
}

// readAll does not rely on the expected size: a file may grow meanwhile.
func readAll(file *os.File, expected, limit int64) ([]byte, error) {
	data := bytes.NewBuffer(make([]byte, 0, expected+bytes.MinRead))
	if _, err := data.ReadFrom(io.LimitReader(file, limit)); err != nil {
		return nil, err
	}
	if int64(data.Len()) < limit {
		return data.Bytes(), nil
	}
	if more, _ := file.Read(make([]byte, 1)); more > 0 {
		return nil, fmt.Errorf("%s has more than %d bytes, which is the limit", file.Name(), limit)
	}
	return data.Bytes(), nil
}
