package topo

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/spinney-net/spinney/internal/cidr"
)

// A claim is a prefix or an address that the file gives to a node.
type claim struct {
	prefix    netip.Prefix
	node      string
	isAddress bool
	at        *yaml.Node
}

func readYAMLNodes(section *yaml.Node) (nodes []Node, err error) {
	entries, err := entriesOf(section, "nodes")
	if err != nil {
		return nil, err
	}
	var claims []claim
	for _, e := range entries {
		keys, err := keysOf(e.value, "a node", "prefixes", "location", "coverage", "ipv4", "ipv6", "drained", "leaf")
		if err != nil {
			return nil, err
		}
		node := Node{Name: e.key.Value}
		if at := keys["drained"]; at != nil && at.Decode(&node.Drained) != nil {
			return nil, errorAtNode(at, "drained is true or false")
		}
		if at := keys["leaf"]; at != nil && at.Decode(&node.Leaf) != nil {
			return nil, errorAtNode(at, "leaf is true or false")
		}
		if node.Location, err = readLocation(keys["location"]); err != nil {
			return nil, err
		}
		if node.Coverage, err = readCoverage(keys["coverage"]); err != nil {
			return nil, err
		}
		for i, addr := range []*netip.Addr{&node.IPv4, &node.IPv6} {
			family := []string{"ipv4", "ipv6"}[i]
			if at := keys[family]; at != nil {
				*addr, _ = netip.ParseAddr(at.Value)
				if !isUnicast(*addr) || addr.Is4() != (i == 0) {
					return nil, errorAtNode(at, "%q is not a unicast %s address", at.Value, family)
				}
				claims = append(claims, claim{netip.PrefixFrom(*addr, addr.BitLen()), node.Name, true, at})
			}
		}
		for _, at := range itemsOf(keys["prefixes"]) {
			prefix, err := readPrefix(at)
			if err != nil {
				return nil, err
			}
			node.Prefixes = append(node.Prefixes, prefix)
			claims = append(claims, claim{prefix, node.Name, false, at})
		}
		nodes = append(nodes, node)
		if len(claims) > maxPrefixes {
			return nil, tooMany(e.key.Line, "prefixes", maxPrefixes)
		}
	}
	return nodes, checkClaims(claims)
}

func isUnicast(addr netip.Addr) bool {
	return addr.IsGlobalUnicast() && !addr.Is4In6() && addr.Zone() == ""
}

// numbersOf returns a list of some numbers, or nil.
func numbersOf(at *yaml.Node, count int) (numbers []float64) {
	for _, item := range itemsOf(at) {
		number, err := strconv.ParseFloat(strings.Replace(item.Value, ",", ".", 1), 64)
		numbers = append(numbers, number)
		if err != nil {
			return nil
		}
	}
	if len(numbers) != count {
		return nil
	}
	return numbers
}

func readLocation(at *yaml.Node) (*Location, error) {
	if at == nil {
		return nil, nil
	}
	if degrees := numbersOf(at, 2); degrees != nil && (Location{degrees[0], degrees[1]}).onEarth() {
		return &Location{degrees[0], degrees[1]}, nil
	}
	return nil, errorAtNode(at, "a location is [latitude, longitude] in degrees, such as [52.37, 4.9]")
}

func readCoverage(at *yaml.Node) (*Box, error) {
	if at == nil {
		return nil, nil
	}
	degrees := numbersOf(at, 4)
	if degrees == nil {
		return nil, errorAtNode(at,
			"a coverage is [south, west, north, east] in degrees, such as [52.2, 4.7, 52.5, 5.1]")
	}
	box := &Box{degrees[0], degrees[1], degrees[2], degrees[3]}
	if err := box.Check(); err != nil {
		return nil, errorAtNode(at, "%v", err)
	}
	return box, nil
}

func readPrefix(at *yaml.Node) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(at.Value)
	switch {
	case err != nil:
		return prefix, errorAtNode(at, "%q is not a prefix such as 10.1.0.0/24 or 2001:db8::/48", at.Value)
	case prefix != prefix.Masked():
		return prefix, errorAtNode(at, "%s has bits set beyond its length; did you mean %s?", prefix, prefix.Masked())
	case cidr.Check(prefix) != nil:
		return prefix, errorAtNode(at, "%s is not a unicast prefix", prefix)
	}
	return prefix, nil
}

// checkClaims lets prefixes nest, and several nodes have one. It refuses a prefix that a node
// lists twice, and an address that would take a place in another node's network.
func checkClaims(claims []claim) error {
	slices.SortStableFunc(claims, func(a, b claim) int {
		return cmp.Or(a.prefix.Addr().Compare(b.prefix.Addr()), a.prefix.Bits()-b.prefix.Bits())
	})
	var around [][]claim // those that hold the one in hand, outermost first; equal ones together
	for _, c := range claims {
		for len(around) > 0 && !around[len(around)-1][0].prefix.Overlaps(c.prefix) {
			around = around[:len(around)-1]
		}
		if len(around) == 0 {
			around = append(around, []claim{c})
			continue
		}
		inner := around[len(around)-1]
		if other, clashes := clashOf(c, inner); clashes {
			if c.at.Line < other.at.Line {
				c, other = other, c
			}
			return errorAtNode(c.at, "%s of %q overlaps %s of %q, on line %d",
				c.at.Value, c.node, other.at.Value, other.node, other.at.Line)
		}
		if inner[0].prefix == c.prefix {
			around[len(around)-1] = append(inner, c)
		} else {
			around = append(around, []claim{c})
		}
	}
	return nil
}

// clashOf compares a claim with the longest that hold it. Of equal ones, a node's own come in a row.
func clashOf(c claim, inner []claim) (other claim, clashes bool) {
	last := inner[len(inner)-1]
	same := last.prefix == c.prefix
	switch {
	case same && last.node == c.node:
		return last, last.isAddress == c.isAddress
	case same:
		return last, c.isAddress || slices.ContainsFunc(inner[:min(len(inner), 2)], func(o claim) bool {
			return o.isAddress
		})
	case c.isAddress && last.prefix.Bits() > 0:
		return last, !slices.ContainsFunc(inner, func(o claim) bool { return o.node == c.node })
	}
	return last, false
}
