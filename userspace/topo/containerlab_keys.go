package topo

import (
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Spinney reads few of containerlab's keys, and lets the others be, since they grow with its
// releases. These checks find what a slip of indentation has moved out of its sight.

// homes gives the only place for some keys. A star stands for an item of a list.
var homes = map[string]string{
	"nodes": "topology", "links": "topology", "kinds": "topology", "groups": "topology", "defaults": "topology",
	"endpoints": "topology.links.*", "endpoint": "topology.links.*",
}

// Under these keys is the user's own data.
var freeKeys = []string{"vars", "env", "labels", "config", "extras", "sysctls", "settings"}

var (
	topKeys = []string{"name", "prefix", "mgmt", "topology", "settings", "debug"}
	// A mapping that has one of these is a node.
	nodeKeys = []string{"kind", "image", "group"}
)

// checkKeys refuses a key that is repeated or misplaced, at or under a path.
func checkKeys(n *yaml.Node, path []string) error {
	if n.Kind == yaml.SequenceNode {
		for _, item := range n.Content {
			if err := checkKeys(item, append(path, "*")); err != nil {
				return err
			}
		}
	}
	lines := map[string]int{}
	for i := 0; n.Kind == yaml.MappingNode && i < len(n.Content); i += 2 {
		key := n.Content[i]
		value := n.Content[i+1]
		name := key.Value
		if lower := strings.ToLower(name); homes[lower] != "" || lower == "topology" {
			name = lower
		}
		if first, repeated := lines[name]; repeated && name != "<<" {
			return errorAtNode(key, "the key %q is on line %d too, and one of the two would be lost", key.Value, first)
		}
		lines[name] = key.Line
		if err := checkPlace(key, name, resolve(value), path); err != nil {
			return err
		}
		if err := checkKeys(value, append(path, name)); err != nil {
			return err
		}
	}
	return nil
}

func checkPlace(key *yaml.Node, name string, value *yaml.Node, path []string) error {
	place := strings.Join(path, ".")
	isNodes := place == "topology.nodes"
	inNode := len(path) > 2 && path[0] == "topology" && path[1] == "nodes"
	settings := path
	if inNode {
		settings = path[3:] // a node may have any name
	}
	isFree := slices.ContainsFunc(settings, func(outer string) bool { return slices.Contains(freeKeys, outer) })
	switch {
	case len(path) > 0 && !slices.Contains(topKeys, path[0]) && homes[name] == "", isFree:
		return nil
	case isNodes && value.Kind == yaml.MappingNode && looksLikeNode(value) && name != "<<":
		return nil // whatever its name
	case homes[name] != "" && homes[name] != place:
		return errorAtNode(key, "the key %q belongs in %s; check its indentation",
			key.Value, describePlace(homes[name]))
	case isNodes && name == "<<":
		return errorAtNode(key, "Spinney does not merge lists of nodes; write them out")
	case isNodes && !isNull(value) && value.Kind != yaml.MappingNode:
		return errorAtNode(key, "%q would be a node here, but has a setting's value; check its indentation", key.Value)
	case place == "topology" && homes[name] == "" && name != "<<":
		return errorAtNode(key, "unknown key %q; a topology has nodes, links, kinds, groups and defaults, so check its indentation", key.Value)
	case isStray(name, value, path, inNode):
		return errorAtNode(key, "%q looks like a node, and is not one of those under nodes; check its indentation",
			key.Value)
	}
	return nil
}

func describePlace(place string) string {
	if place == "topology" {
		return "topology"
	}
	return "an item of topology's links"
}

func looksLikeNode(value *yaml.Node) bool {
	return isNull(value) || slices.ContainsFunc(nodeKeys, func(key string) bool { return valueOf(value, key) != nil })
}

// isStray reports whether a node seems to stand at the top, or inside another node or a link.
func isStray(name string, value *yaml.Node, path []string, inNode bool) bool {
	switch {
	case len(path) == 0:
		known := slices.Contains(topKeys, name) || strings.HasPrefix(name, "x-")
		return !known && looksLikeNode(value) && value.Anchor == ""
	case inNode && len(path) == 3, strings.Join(path, ".") == "topology.links.*":
		known := name == "<<" || slices.Contains(freeKeys, name) || slices.Contains(mayBeEmpty, name)
		return !known && looksLikeNode(value)
	default:
		return false
	}
}

// mayBeEmpty are settings of a node that people leave with nothing under them.
var mayBeEmpty = []string{"binds", "ports", "exec", "cmd", "image", "kind", "type", "group", "license", "startup-config", "mgmt-ipv4", "mgmt-ipv6"}
