// Package memory keeps a process inside the address space that `ulimit -v` gives it. Go's
// runtime takes most of a gigabyte of that unused, and dies when it cannot have more.
package memory

import (
	"fmt"
	"math"
	"os"
	"runtime/debug"
	"sync"

	"golang.org/x/sys/unix"
)

// Room is about how many bytes the heap can grow to, as it was at the first call.
var Room = sync.OnceValue(func() int {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_AS, &limit) != nil || limit.Cur > math.MaxInt {
		return math.MaxInt
	}
	var pages int
	statm, _ := os.ReadFile("/proc/self/statm")
	_, _ = fmt.Sscan(string(statm), &pages) // without it, the limit is the best guess
	return max(0, int(limit.Cur)-pages*os.Getpagesize())
})

// Fit makes the garbage collector work harder before the room runs out.
func Fit() {
	if Room() < math.MaxInt && os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(int64(Room()) * 3 / 4)
	}
}
