package topo

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"strconv"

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
		keys, err := keysOf(e.value, "a node", "prefixes", "location", "ipv4", "ipv6")
		if err != nil {
			return nil, err
		}
		node := Node{Name: e.key.Value}
		if node.Location, err = readLocation(keys["location"]); err != nil {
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
		nodes = append(nodes, node)
	}
	return nodes, checkOverlaps(claims)
}

func isUnicast(addr netip.Addr) bool {
	return addr.IsGlobalUnicast() && !addr.Is4In6() && addr.Zone() == ""
}

func readLocation(at *yaml.Node) (*Location, error) {
	if at == nil {
		return nil, nil
	}
	if items := itemsOf(at); len(items) == 2 {
		lat, errLat := strconv.ParseFloat(items[0].Value, 64)
		lon, errLon := strconv.ParseFloat(items[1].Value, 64)
		if errLat == nil && errLon == nil && math.Abs(lat) <= 90 && math.Abs(lon) <= 180 {
			return &Location{lat, lon}, nil
		}
	}
	return nil, errorAtNode(at, "a location is [latitude, longitude] in degrees, such as [52.37, 4.9]")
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
