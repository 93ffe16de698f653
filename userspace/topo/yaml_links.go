package topo

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"
)

// defaultUDPPort is where a link that is carried in UDP arrives, unless the file says.
const defaultUDPPort = 7746

// CheckInterfaceName refuses what Linux would.
func CheckInterfaceName(name string) error {
	const longest = 15
	if name == "" || name == "." || name == ".." || len(name) > longest ||
		strings.ContainsFunc(name, func(r rune) bool {
			return r == '/' || r == ':' || unicode.IsSpace(r) || unicode.IsControl(r)
		}) {
		return fmt.Errorf("%q is not the name of an interface: it has up to %d bytes, and no slash, colon or space",
			name, longest)
	}
	return nil
}

// A use is something at a node that only one link may have.
type use struct {
	node   int
	iface  string
	local  netip.AddrPort
	remote netip.Addr
}

type user struct {
	line int
	udp  bool
}

func readYAMLLinks(section *yaml.Node, g *Graph) (links []Link, err error) {
	users := map[use]user{}
	for _, item := range itemsOf(section) {
		l, err := readLink(item, g)
		if err != nil {
			return nil, err
		}
		for i, n := range []int{l.A, l.B} {
			end := l.Ends[i]
			name := g.Nodes[n].Name
			// Only UDP links can share an interface, and they need different addresses.
			iface := use{node: n, iface: end.Interface}
			udp := end.UDP.IsValid()
			if other, used := users[iface]; used && end.Interface != "" && (!udp || !other.udp) {
				return nil, errorAtNode(item, "%s of %q already has the link on line %d",
					end.Interface, name, other.line)
			}
			addresses := use{node: n, local: end.UDP, remote: l.Ends[1-i].UDP.Addr()}
			if other, used := users[addresses]; used && udp {
				return nil, errorAtNode(item,
					"%q could not tell this link from the one on line %d; give it another port", name, other.line)
			}
			users[addresses] = user{item.Line, udp}
			users[iface] = user{item.Line, udp}
		}
		links = append(links, l)
	}
	return links, nil
}

func readLink(item *yaml.Node, g *Graph) (l Link, err error) {
	entries, err := entriesOf(item, "a link")
	if err != nil {
		return l, err
	}
	if at := slices.IndexFunc(entries, isCostEntry); at >= 0 && len(entries) == 3 {
		value := entries[at].value
		if l.Cost, err = strconv.ParseFloat(value.Value, 64); err != nil || !isCost(l.Cost) {
			return l, errorAtNode(value, "this link costs %q; %s", value.Value, costRule)
		}
		entries = slices.Delete(entries, at, at+1)
	}
	if len(entries) != 2 {
		return l, errorAtNode(item,
			"a link names two nodes and their interfaces, and may have a cost, such as {a: eth1, b: eth0, cost: 10}")
	}
	l.Ends = &[2]End{}
	for i, node := range []*int{&l.A, &l.B} {
		if *node, err = g.Find(entries[i].key.Value); err != nil {
			return l, errorAtNode(entries[i].key, "%v", err)
		}
		if l.Ends[i], err = readEnd(entries[i].value); err != nil {
			return l, err
		}
	}
	if l.Ends[0].UDP.Addr().BitLen() != l.Ends[1].UDP.Addr().BitLen() {
		return l, errorAtNode(item, "a UDP link needs an address of the same family at both ends")
	}
	return l, nil
}

func isCostEntry(e entry) bool { return strings.EqualFold(e.key.Value, "cost") }

func withoutCost(links []Link) (count int) {
	for _, l := range links {
		if l.Cost == 0 {
			count++
		}
	}
	return count
}

func readEnd(value *yaml.Node) (end End, err error) {
	keys := map[string]*yaml.Node{"interface": value}
	if value.Kind != yaml.ScalarNode || isNull(value) {
		if keys, err = keysOf(value, "the end of a link", "interface", "udp"); err != nil {
			return end, err
		}
	}
	if at := keys["interface"]; at != nil {
		if err := CheckInterfaceName(at.Value); err != nil {
			return end, errorAtNode(at, "%v", err)
		}
		end.Interface = at.Value
	}
	if at := keys["udp"]; at != nil {
		if addr, err := netip.ParseAddr(at.Value); err == nil {
			end.UDP = netip.AddrPortFrom(addr, defaultUDPPort)
		} else {
			end.UDP, _ = netip.ParseAddrPort(at.Value)
		}
		if !isUnicast(end.UDP.Addr()) || end.UDP.Port() == 0 {
			return end, errorAtNode(at, "%q is not a unicast address, with or without a port", at.Value)
		}
	}
	return end, nil
}
