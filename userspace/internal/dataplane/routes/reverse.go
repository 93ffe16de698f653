package routes

import (
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spinney-net/spinney/internal/cidr"
)

// strictInterfaces lists those whose reverse-path filter may drop a new caller's hello, because the
// way back to it leads into the network. The agent then never hears of the caller, so cannot guard it.
func (k *Keeper) strictInterfaces() (names []string) {
	if !k.Listens || !k.own.ahead[false] || len(k.prefixes) == 0 {
		return nil
	}
	all := reversePathFilter("all")
	for network := range k.own.networks {
		if network.Is6() {
			continue
		}
		if name := k.own.interfaceOf(network); name != "lo" && max(all, reversePathFilter(name)) == 1 {
			names = append(names, name)
		}
	}
	// A narrow prefix seldom holds a caller, so it takes a drop to suspect one.
	if names == nil || !k.hasWidePrefix() && reversePathDrops() == k.earlierDrops {
		return nil
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// hasWidePrefix reports whether much of IPv4 leads into the network. The host's default route beats a plain one.
func (k *Keeper) hasWidePrefix() bool {
	for bits := range shortestNetwork {
		for first := 0; first < 256; first += 256 >> bits {
			key := cidr.Of(netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(first)}), bits))
			if _, wanted := k.prefixes[key]; wanted && (bits > 0 || k.Exit) {
				return true
			}
		}
	}
	return false
}

// reversePathFilter returns 0 for none, 1 for strict and 2 for loose.
func reversePathFilter(iface string) int {
	text, _ := os.ReadFile("/proc/sys/net/ipv4/conf/" + iface + "/rp_filter") // it may have gone
	mode, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return mode
}

// reversePathDrops returns the kernel's count as text. A line of names comes before each line of counts.
func reversePathDrops() string {
	text, _ := os.ReadFile("/proc/thread-self/net/netstat") // it only advises
	at := -1
	for line := range strings.Lines(string(text)) {
		fields := strings.Fields(line)
		if at >= 0 && at < len(fields) {
			return fields[at]
		}
		at = slices.Index(fields, "IPReversePathFilter")
	}
	return ""
}
