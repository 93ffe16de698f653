package hostsfile

import (
	"net/netip"
	"regexp"
	"strings"
)

var (
	oneLabel = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,62}$`)
	// Programs trust these to be the host itself, its proxy or its cloud's, whether or not the file has them.
	reserved = regexp.MustCompile(`^(localhost[46]?|localdomain|loopback|broadcasthost|ip6-.*|wpad|isatap|metadata|instance-data)$`)
)

// A Host is a member of a network.
type Host struct {
	Name       string
	IPv4, IPv6 netip.Addr
}

// An Omission is a name that is not safe in the file.
type Omission struct{ Name, Reason string }

// sift keeps the hosts whose names can stand for nothing else. The members choose their own names,
// so none is respelled: that could take the name of another.
func sift(hosts []Host, taken map[string]bool, machine string) (safe []Host, omitted []Omission) {
	spellings := map[string]int{}
	for _, h := range hosts {
		spellings[strings.ToLower(h.Name)]++
	}
	for _, h := range hosts {
		var reason string
		switch name := strings.ToLower(h.Name); {
		case strings.Contains(name, "."):
			reason = "a name with a dot could hide one in DNS"
		case !oneLabel.MatchString(h.Name), numeric.MatchString(name):
			reason = "not a host name"
		case reserved.MatchString(name):
			reason = "reserved"
		case taken[name]:
			reason = "the file has it already"
		case strings.EqualFold(name, machine):
			reason = "this machine's own name"
		case spellings[name] > 1 && h.Name != name:
			reason = "another member's differs only in case"
		default:
			safe = append(safe, h)
			continue
		}
		omitted = append(omitted, Omission{h.Name, reason})
	}
	return safe, omitted
}
