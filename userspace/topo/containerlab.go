package topo

import (
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// valueOf returns what a mapping has under a key, or nil. Other keys are
// containerlab's business: nothing in them is read, expanded or run.
func valueOf(n *yaml.Node, key string) *yaml.Node {
	for i := 0; n != nil && n.Kind == yaml.MappingNode && i < len(n.Content); i += 2 {
		if value := resolve(n.Content[i+1]); strings.EqualFold(n.Content[i].Value, key) && !isNull(value) {
			return value
		}
	}
	return nil
}

// outside names the ends of links that lead out of a lab.
var outside = []string{"host", "mgmt-net", "macvlan"}

func readContainerlab(d *draft, topology *yaml.Node) error {
	nodes, err := entriesOf(valueOf(topology, "nodes"), "nodes")
	if err != nil {
		return err
	}
	for _, node := range nodes {
		if err := d.addNode(node.key.Line, node.key.Value, nil); err != nil {
			return err
		}
	}
	leaving := 0
	for _, link := range itemsOf(valueOf(topology, "links")) {
		if valueOf(link, "endpoint") != nil {
			leaving++
			continue
		}
		endpoints := itemsOf(valueOf(link, "endpoints"))
		if len(endpoints) != 2 {
			return errorAtNode(link, `a link has two endpoints, such as ["r1:eth1", "r2:eth1"]`)
		}
		var names, interfaces [2]string
		for i, at := range endpoints {
			if names[i], interfaces[i] = endpointOf(at); names[i] == "" || interfaces[i] == "" {
				return errorAtNode(at, "the endpoint %q needs a node and an interface, such as r1:eth1", names[i]+interfaces[i])
			}
		}
		if slices.ContainsFunc(names[:], func(name string) bool { return !d.knows(name) && slices.Contains(outside, name) }) {
			leaving++
		} else if err := d.addCosted(edge{from: names[0], to: names[1], line: link.Line, ends: endsOf(interfaces[0], interfaces[1])}, varsOf(link)); err != nil {
			return err
		}
	}
	d.note(leaving, "links that lead out of the lab ignored")
	return nil
}

// endpointOf reads the short form and the extended one.
func endpointOf(at *yaml.Node) (node, iface string) {
	node, iface, _ = strings.Cut(at.Value, ":")
	if value := valueOf(at, "node"); value != nil {
		node = value.Value
	}
	if value := valueOf(at, "interface"); value != nil {
		iface = value.Value
	}
	return node, iface
}

// varsOf returns a link's variables, which serve as its attributes.
func varsOf(link *yaml.Node) map[string]string {
	attrs := map[string]string{}
	entries, _ := entriesOf(valueOf(link, "vars"), "vars") // they are containerlab's to check
	for _, e := range entries {
		attrs[strings.ToLower(e.key.Value)] = e.value.Value
	}
	return attrs
}
