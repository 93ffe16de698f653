package bench

import (
	"errors"
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// firstCPUs returns so many of the CPUs that the process may use, or all if there are fewer.
func firstCPUs(wanted int) (cpus []int, err error) {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return nil, fmt.Errorf("listing the CPUs: %w", err)
	}
	for cpu := 0; len(cpus) < min(wanted, allowed.Count()); cpu++ {
		if allowed.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus, nil
}

// pinned calls f on one CPU. It keeps the caller's thread, and so its namespace.
func pinned(cpu int, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var before, one unix.CPUSet
	one.Set(cpu)
	if err := unix.SchedGetaffinity(0, &before); err != nil {
		return fmt.Errorf("listing the CPUs: %w", err)
	}
	if err := unix.SchedSetaffinity(0, &one); err != nil {
		return fmt.Errorf("moving to CPU %d: %w", cpu, err)
	}
	err := f()
	return errors.Join(err, unix.SchedSetaffinity(0, &before))
}

// areSiblings reports whether the kernel lists two CPUs as threads of one core.
func areSiblings(cpus []int) bool {
	if len(cpus) != 2 {
		return false
	}
	first := threadsBeside(cpus[0])
	return first != "" && first == threadsBeside(cpus[1])
}

// threadsBeside is empty if the kernel does not say.
func threadsBeside(cpu int) string {
	list, _ := os.ReadFile(fmt.Sprintf("/sys/devices/system/cpu/cpu%d/topology/thread_siblings_list", cpu))
	return string(list)
}
