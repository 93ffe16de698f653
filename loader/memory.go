package loader

import (
	"fmt"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// mappings are arrays of the kernel's that this process writes directly. A store
// needs no system call, and an aligned word is seen whole or not at all.
type mappings struct {
	regions [][]byte
	err     error // the first
}

// mapArray maps the values of m, which must be laid out as T.
func mapArray[T any](ms *mappings, m *ebpf.Map) []T {
	size := int(m.ValueSize()) * int(m.MaxEntries())
	region, err := unix.Mmap(m.FD(), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		if ms.err == nil {
			ms.err = fmt.Errorf("mapping %s: %w", m, err)
		}
		return nil
	}
	ms.regions = append(ms.regions, region)
	return unsafe.Slice((*T)(unsafe.Pointer(&region[0])), size/sizeOf[T]())
}

func (ms *mappings) close() {
	for _, region := range ms.regions {
		_ = unix.Munmap(region) // it fails only for a region that is not mapped
	}
	ms.regions = nil
}

func sizeOf[T any]() int {
	var zero T
	return int(unsafe.Sizeof(zero))
}
