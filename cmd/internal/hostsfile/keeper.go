package hostsfile

import (
	"os"
	"slices"
	"syscall"
	"time"
)

// coarseClock is more than the tick of any file system's timestamps.
const coarseClock = 2 * time.Second

// A Keeper calls Update only when the hosts or the file may have changed, since the file can be large.
type Keeper struct {
	Path string

	hosts   []Host
	stamp   stamp // of the file, as it was last found right
	omitted []Omission
}

type stamp struct {
	inode   uint64
	changed syscall.Timespec
}

// stampOf is zero for a file that could change again and keep its stamp.
func stampOf(path string) stamp {
	info, err := os.Stat(path)
	if err != nil {
		return stamp{}
	}
	stat := info.Sys().(*syscall.Stat_t)
	if time.Since(time.Unix(stat.Ctim.Unix())).Abs() < coarseClock {
		return stamp{}
	}
	return stamp{stat.Ino, stat.Ctim}
}

// Keep is Update.
func (k *Keeper) Keep(hosts []Host, machine string) (omitted []Omission, err error) {
	now := stampOf(k.Path)
	if now != (stamp{}) && now == k.stamp && slices.Equal(hosts, k.hosts) {
		return k.omitted, nil
	}
	k.stamp = stamp{}
	if k.omitted, err = Update(k.Path, hosts, machine); err == nil {
		k.stamp = now
		k.hosts = hosts
	}
	return k.omitted, err
}
