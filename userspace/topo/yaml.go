package topo

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

const (
	yamlVersion = 1
	maxMTU      = 65535
)

// readYAML reads a containerlab file, or Spinney's own.
func readYAML(d *draft, text []byte) (*Graph, error) {
	if err := errors.Join(checkTreeFileSize("YAML", text), checkBrackets(text)); err != nil {
		return nil, err
	}
	var document, second yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	if err := decoder.Decode(&document); err != nil {
		return nil, yamlSyntaxError(err)
	}
	if err := decoder.Decode(&second); err == nil && !isNull(second.Content[0]) {
		return nil, errorAtNode(&second, "a second document starts here")
	} else if err != nil && !errors.Is(err, io.EOF) {
		return nil, yamlSyntaxError(err)
	}
	if isContainerlab(document.Content[0]) {
		if err := readContainerlab(d, document.Content[0]); err != nil {
			return nil, err
		}
		return d.graph()
	}
	if err := checkForeignYAML(document.Content[0]); err != nil {
		return nil, err
	}
	g, err := readOwnYAML(document.Content[0])
	if err != nil {
		return nil, err
	}
	if g.HasCosts() {
		d.note(withoutCost(g.Links), "links that have no cost while others do, and count as 1")
	}
	return Metric(d.costKey).Measure(d.annotate(g))
}

// readOwnYAML reads the topology that operators write. Unlike the other formats it
// is strict, since a mistake in it cables a real network wrongly.
func readOwnYAML(document *yaml.Node) (*Graph, error) {
	top, err := keysOf(document, "a topology", "version", "mtu", "pools", "nodes", "links")
	if err != nil {
		return nil, err
	}
	if v := top["version"]; v != nil && v.Value != strconv.Itoa(yamlVersion) {
		return nil, errorAtNode(v, "this Spinney reads version %d of the format, not %q", yamlVersion, v.Value)
	}
	mtu := 0
	if v := top["mtu"]; v != nil {
		if mtu, err = strconv.Atoi(v.Value); err != nil || mtu < 1 || mtu > maxMTU {
			return nil, errorAtNode(v, "the MTU must be a number of bytes up to %d", maxMTU)
		}
	}
	if top["nodes"] == nil {
		return nil, errorAtNode(document, "the topology has no nodes")
	}
	nodes, err := readYAMLNodes(top["nodes"])
	if err != nil {
		return nil, err
	}
	g, err := New(nodes, nil)
	if err != nil {
		return nil, err
	}
	links, err := readYAMLLinks(top["links"], g)
	if err != nil {
		return nil, err
	}
	if g, err = New(nodes, links); err != nil {
		return nil, err
	}
	g.MTU = mtu
	g.Pools, err = readYAMLPools(top["pools"])
	return g, err
}

func readYAMLPools(node *yaml.Node) (pools Pools, err error) {
	if node == nil {
		return pools, nil
	}
	keys, err := keysOf(node, "the pools", "ipv4", "ipv6")
	if err != nil {
		return pools, err
	}
	for key, pool := range map[string]*netip.Prefix{"ipv4": &pools.IPv4, "ipv6": &pools.IPv6} {
		v := keys[key]
		if v == nil {
			continue
		}
		*pool, err = netip.ParsePrefix(v.Value)
		wrongFamily := pool.Addr().Is4() != (key == "ipv4")
		if err != nil || wrongFamily || *pool != pool.Masked() || !pool.Addr().Next().IsGlobalUnicast() || pool.Bits() < 8 {
			return pools, errorAtNode(v,
				"the %s pool must be a network of that family, such as 10.99.0.0/16 or fd00:99::/64", key)
		}
	}
	return pools, nil
}

var yamlErrorLine = regexp.MustCompile(`(?s)^yaml: line (\d+): (.*)`)

func yamlSyntaxError(err error) error {
	if parts := yamlErrorLine.FindStringSubmatch(err.Error()); parts != nil {
		line, _ := strconv.Atoi(parts[1])
		if strings.Contains(parts[2], "cannot start any token") {
			parts[2] = "indent with spaces, not tabs, and quote a word that starts with @, % or `"
		}
		return &lineError{line, "not valid YAML: " + parts[2]}
	}
	// The library leaves out the number of the first line.
	return errorAt(1, "not valid YAML: %s", strings.TrimPrefix(err.Error(), "yaml: "))
}

// oddSpaces come with text that is copied from a web page, and cannot be seen.
var oddSpaces = regexp.MustCompile(`(?m)^[^#\n]*?([\x{a0}\x{2000}-\x{200b}\x{202f}\x{3000}\x{feff}])`)

// blameOddSpace replaces an error, which would puzzle, if the file has such a space.
func blameOddSpace(text []byte, err error) error {
	if err == nil || len(text) > maxTreeFileSize {
		return err
	}
	at := oddSpaces.FindSubmatchIndex(text)
	if at == nil {
		return err
	}
	space, _ := utf8.DecodeRune(text[at[2]:])
	name := "special space"
	if space == '\u00a0' {
		name = "no-break space"
	}
	return errorAt(lineAt(text, at[2]),
		"this line has a %s (%U), which YAML takes for a letter; type a plain space in its place", name, space)
}

func errorAtNode(n *yaml.Node, format string, args ...any) error {
	return &lineError{n.Line, fmt.Sprintf(format, args...)}
}

func isNull(n *yaml.Node) bool { return n == nil || n.Tag == "!!null" }

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// An entry is a key and its value.
type entry struct{ key, value *yaml.Node }

// entriesOf lists a mapping in order. An empty value is an empty mapping.
func entriesOf(n *yaml.Node, what string) (entries []entry, err error) {
	if isNull(n) {
		return nil, nil
	}
	if n.Kind != yaml.MappingNode {
		return nil, errorAtNode(n, "%s must be written as `key: value` pairs", what)
	}
	seen := map[string]bool{}
	for pair := range slices.Chunk(n.Content, 2) {
		key := resolve(pair[0])
		if key.Value == "" || seen[key.Value] {
			return nil, errorAtNode(key, "the key %q is empty or stands twice in %s", key.Value, what)
		}
		seen[key.Value] = true
		entries = append(entries, entry{key, resolve(pair[1])})
	}
	return entries, nil
}

// keysOf returns the values that are not empty, and refuses an unknown key.
func keysOf(n *yaml.Node, what string, known ...string) (map[string]*yaml.Node, error) {
	entries, err := entriesOf(n, what)
	values := map[string]*yaml.Node{}
	for _, e := range entries {
		key := strings.ToLower(e.key.Value)
		if values[key] != nil {
			return nil, errorAtNode(e.key, "the key %q stands twice in %s", key, what)
		}
		if !slices.Contains(known, key) {
			return nil, errorAtNode(e.key, "unknown key %q; %s has %s", e.key.Value, what, strings.Join(known, ", "))
		}
		if !isNull(e.value) {
			values[key] = e.value
		}
	}
	return values, err
}

// itemsOf takes a list, or one item in place of a list.
func itemsOf(n *yaml.Node) (items []*yaml.Node) {
	if n == nil {
		return nil
	}
	if n.Kind != yaml.SequenceNode {
		return []*yaml.Node{n}
	}
	for _, item := range n.Content {
		items = append(items, resolve(item))
	}
	return items
}
