package topo

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// A draft collects what a reader finds, as the file has it. Every format gets
// the same treatment of repeated labels, self-loops and parallel links from it.
type draft struct {
	nodes []Node
	byID  map[string]int
	edges edgeList
	notes []string
	// A directed file lists one link as a->b, as b->a or as both.
	directed bool
	// unplaced counts the locations that were not on Earth.
	unplaced int
	// costKey is the attribute that gives the links their costs, or "".
	costKey string
}

// A lineError is a fault at a line of the file, or at 0 if that is not known.
type lineError struct {
	line int
	text string
}

func (e *lineError) Error() string { return e.text }

func errorAt(line int, format string, args ...any) error {
	return &lineError{line, fmt.Sprintf(format, args...)}
}

func newDraft(metric Metric) *draft {
	return &draft{byID: map[string]int{}, costKey: metric.attribute()}
}

// addNode declares a node. attrs holds its attributes under lower-case keys.
func (d *draft) addNode(line int, id string, attrs map[string]string) error {
	if len(d.nodes) == maxNodes {
		return tooMany(line, "nodes", maxNodes)
	}
	if cleanName(id) == "" {
		return errorAt(line, "a node has no id")
	}
	if d.knows(id) {
		return errorAt(line, "two nodes have the id %q", id)
	}
	location, err := d.location(line, attrs)
	if err != nil {
		return err
	}
	name := cleanName(firstOf(attrs, "label", "name"))
	if name == "" {
		name = cleanName(id)
	}
	d.byID[id] = len(d.nodes)
	if len(d.nodes) == cap(d.nodes) { // faster than append would
		d.nodes = slices.Grow(d.nodes, min(len(d.nodes), maxNodes-len(d.nodes)))
	}
	d.nodes = append(d.nodes, Node{Name: name, Location: location})
	return nil
}

func (d *draft) knows(id string) bool {
	_, known := d.byID[id]
	return known
}

// mention declares a node, unless that has been done.
func (d *draft) mention(line int, id string) error {
	if d.knows(id) {
		return nil
	}
	return d.addNode(line, id, nil)
}

func (d *draft) addEdge(e edge) error {
	if d.edges.count == maxLinks {
		return tooMany(e.line, "links", maxLinks)
	}
	d.edges.add(e)
	return nil
}

// addLink is addEdge for formats that do not declare their nodes.
func (d *draft) addLink(e edge) error {
	return cmp.Or(d.mention(e.line, e.from), d.mention(e.line, e.to), d.addEdge(e))
}

// noteCaseTwins warns of what is most likely one node, typed in two ways.
func (d *draft) noteCaseTwins() {
	folded := map[string]bool{}
	for _, node := range d.nodes {
		folded[strings.ToLower(node.Name)] = true
	}
	d.note(len(d.nodes)-len(folded), "names that differ only in letter case, and were kept apart")
}

func (d *draft) location(line int, attrs map[string]string) (*Location, error) {
	lat, lon := firstOf(attrs, "latitude", "lat"), firstOf(attrs, "longitude", "lon", "lng", "long")
	if lat == "" || lon == "" {
		return nil, nil
	}
	var degrees [2]float64
	for i, text := range []string{lat, lon} {
		// No angle reaches 1,000, so a comma can only be a decimal one.
		value, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
		if err != nil {
			return nil, errorAt(line, "%q is not a number of degrees", text)
		}
		degrees[i] = value
	}
	if (Location{degrees[0], degrees[1]}).onEarth() {
		return &Location{degrees[0], degrees[1]}, nil
	}
	d.unplaced++
	return nil, nil
}

func firstOf(attrs map[string]string, keys ...string) string {
	for _, key := range keys {
		if value := strings.TrimSpace(attrs[key]); value != "" {
			return value
		}
	}
	return ""
}

// cleanName keeps a name to one line that is safe to print on a terminal, and that
// matches what a keyboard types.
func cleanName(name string) string {
	if !strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return name
	}
	return strings.Join(strings.FieldsFunc(norm.NFC.String(name), func(r rune) bool {
		return unicode.IsSpace(r) || unicode.IsControl(r)
	}), " ")
}

func (d *draft) note(count int, what string) {
	if count > 0 {
		d.notes = append(d.notes, fmt.Sprintf("%s: %d", what, count))
	}
}
