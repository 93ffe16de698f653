package topo

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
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
		keys, err := keysOf(e.value, "a node", "prefixes", "location", "coverage", "ipv4", "ipv6")
		if err != nil {
			return nil, err
		}
		node := Node{Name: e.key.Value}
		if node.Location, err = readLocation(keys["location"]); err != nil {
			return nil, err
		}
		if node.Coverage, err = readCoverage(keys["coverage"]); err != nil {
			return nil, err
		}
		for i, addr := range []*netip.Addr{&node.IPv4, &node.IPv6} {
			family := []string{"ipv4", "ipv6"}[i]
			if at := keys[family]; at != nil {
				if *addr, _ = netip.ParseAddr(at.Value); !isUnicast(*addr) || addr.Is4() != (i == 0) {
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
			node.Prefixes, claims = append(node.Prefixes, prefix), append(claims, claim{prefix, node.Name, false, at})
		}
		if nodes = append(nodes, node); len(claims) > maxPrefixes {
			return nil, tooMany(e.key.Line, "prefixes", maxPrefixes)
		}
	}
	return nodes, checkOverlaps(claims)
}

func isUnicast(addr netip.Addr) bool {
	return addr.IsGlobalUnicast() && !addr.Is4In6() && addr.Zone() == ""
}

// numbersOf returns a list of some numbers, or nil.
func numbersOf(at *yaml.Node, count int) (numbers []float64) {
	for _, item := range itemsOf(at) {
		number, err := strconv.ParseFloat(strings.Replace(item.Value, ",", ".", 1), 64)
		if numbers = append(numbers, number); err != nil {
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
		return nil, errorAtNode(at, "a coverage is [south, west, north, east] in degrees, such as [52.2, 4.7, 52.5, 5.1]")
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
	case prefix.Bits() > 0 && !isUnicast(prefix.Addr()):
		return prefix, errorAtNode(at, "%s is not a unicast prefix", prefix)
	}
	return prefix, nil
}

// checkOverlaps allows only a default route over anything else, and a node's own
// address inside its own prefix.
func checkOverlaps(claims []claim) error {
	slices.SortStableFunc(claims, func(a, b claim) int {
		return cmp.Or(a.prefix.Addr().Compare(b.prefix.Addr()), a.prefix.Bits()-b.prefix.Bits())
	})
	var outer claim
	for _, c := range claims {
		switch {
		case !outer.prefix.Overlaps(c.prefix), outer.prefix.Bits() == 0 && c.prefix.Bits() > 0:
			outer = c
		case !c.isAddress || c.node != outer.node:
			if c.at.Line < outer.at.Line {
				c, outer = outer, c
			}
			return errorAtNode(c.at, "%s of %q overlaps %s of %q, on line %d", c.at.Value, c.node, outer.at.Value, outer.node, outer.at.Line)
		}
	}
	return nil
}
