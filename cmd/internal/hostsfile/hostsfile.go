// Package hostsfile gives nodes names that resolve.
package hostsfile

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"

	"golang.org/x/text/unicode/norm"
)

var (
	accents = regexp.MustCompile(`\p{Mn}`)
	breaks  = regexp.MustCompile(`[^a-z0-9]+`)
	// A resolver takes 7, 0x7 and 1.2 for addresses.
	numeric = regexp.MustCompile(`^((0x[0-9a-f]*|[0-9]*)\.?)*$`)
	oneWord = regexp.MustCompile(`^[a-z0-9_][a-z0-9_.-]{0,63}$`)
)

// Names gives each node a name that a resolver accepts: new-york for
// "New York", and node-7 for "7".
func Names(nodes []string) []string {
	const longest = 56
	names := make([]string, len(nodes))
	taken := map[string]bool{"localhost": true}
	for i, node := range nodes { // those that serve as they are come first
		if name := strings.ToLower(node); oneWord.MatchString(name) && !numeric.MatchString(name) && !taken[name] {
			names[i] = name
			taken[name] = true
		}
	}
	for i, node := range nodes {
		if names[i] != "" {
			continue
		}
		slug := breaks.ReplaceAllString(accents.ReplaceAllString(norm.NFD.String(strings.ToLower(node)), ""), "-")
		slug = strings.Trim(slug[:min(len(slug), longest)], "-")
		if numeric.MatchString(slug) {
			slug = strings.TrimSuffix("node-"+slug, "-")
		}
		names[i] = slug
		for n := 2; taken[names[i]]; n++ {
			names[i] = fmt.Sprintf("%s-%d", slug, n)
		}
		taken[names[i]] = true
	}
	return names
}

// Append adds a host's lines to a file in the format of /etc/hosts.
func Append(file []byte, name string, ipv4, ipv6 netip.Addr) []byte {
	return fmt.Appendf(file, "%s %s\n%s %[2]s\n", ipv4, name, ipv6)
}
