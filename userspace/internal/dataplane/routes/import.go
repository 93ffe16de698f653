package routes

import (
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fib"
	"github.com/spinney-net/spinney/internal/pace"
)

// Import follows the prefixes that one table says lie behind this host. Skipped returns the index
// of Spinney's interface. Each report gives prefixes that have come or gone, and may be kept.
func Import(table uint32, brake *pace.Brake, skipped func() int, changed func(map[cidr.Key]bool)) (*Follower, error) {
	takes := func(r fib.Route) bool {
		leads := r.Type == unix.RTN_UNICAST && !r.Dead && !r.LeavesBy(skipped())
		// A blackhole is how an aggregate is announced.
		return (leads || r.Type == unix.RTN_BLACKHOLE) && cidr.Check(r.Prefix) == nil
	}
	return follow(table, brake, takes, func(report map[cidr.Key]int) {
		changes := make(map[cidr.Key]bool, len(report))
		for key, ifindex := range report {
			changes[key] = ifindex != Gone
		}
		changed(changes)
	})
}

// FollowOwn follows the host's own routes, in every table.
func FollowOwn(changed func(map[cidr.Key]int)) (*Follower, error) {
	return follow(0, nil, func(r fib.Route) bool { return r.Type != unix.RTN_THROW }, changed)
}
