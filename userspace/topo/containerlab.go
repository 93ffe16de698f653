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

func isContainerlab(document *yaml.Node) bool {
	for i := 0; document.Kind == yaml.MappingNode && i < len(document.Content); i += 2 {
		if strings.EqualFold(document.Content[i].Value, "topology") {
			return true
		}
	}
	return false
}

func readContainerlab(d *draft, document *yaml.Node) error {
	if err := checkKeys(document, nil); err != nil {
		return err
	}
	topology := valueOf(document, "topology")
	if valueOf(topology, "nodes") == nil {
		return errorAtNode(document, "the topology has no nodes")
	}
	nodes, err := entriesOf(valueOf(topology, "nodes"), "nodes")
	if err != nil {
		return err
	}
	for _, node := range nodes {
		if err := d.addNode(node.key.Line, node.key.Value, nil); err != nil {
			return err
		}
	}
	return readContainerlabLinks(d, itemsOf(valueOf(topology, "links")))
}

// cables has the line of the link on each interface of each node.
type cables map[[2]string]int

func (c cables) plug(at *yaml.Node, node, iface string) error {
	if line, used := c[[2]string{node, iface}]; used {
		return errorAtNode(at, "%s of %q already has the link on line %d", iface, node, line)
	}
	c[[2]string{node, iface}] = at.Line
	return nil
}

func readContainerlabLinks(d *draft, links []*yaml.Node) error {
	leaving := 0
	plugged := cables{}
	isOutside := func(name string) bool { return !d.knows(name) && slices.Contains(outside, name) }
	for _, link := range links {
		if at := valueOf(link, "endpoint"); at != nil && valueOf(link, "endpoints") == nil {
			node, iface := endpointOf(at)
			if err := plugged.plug(at, node, iface); err != nil {
				return err
			}
			leaving++
			continue
		}
		endpoints := itemsOf(valueOf(link, "endpoints"))
		if len(endpoints) != 2 {
			return errorAtNode(link, `a link has two endpoints, such as ["r1:eth1", "r2:eth1"]`)
		}
		var names, interfaces [2]string
		for i, at := range endpoints {
			names[i], interfaces[i] = endpointOf(at)
			if names[i] == "" || interfaces[i] == "" {
				return errorAtNode(at, "the endpoint %q needs a node and an interface, such as r1:eth1",
					names[i]+interfaces[i])
			}
			// Several links may hang on one of the host's interfaces.
			if err := plugged.plug(at, names[i], interfaces[i]); err != nil && !isOutside(names[i]) {
				return err
			}
		}
		if slices.ContainsFunc(names[:], isOutside) {
			leaving++
			continue
		}
		e := edge{from: names[0], to: names[1], line: link.Line, ends: endsOf(interfaces[0], interfaces[1])}
		if err := d.addCosted(e, varsOf(link)); err != nil {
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
