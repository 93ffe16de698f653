package topo

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// A draft collects what a reader finds, as the file has it. Every format gets
// the same treatment of repeated labels, self-loops and parallel links from it.
type draft struct {
	nodes []draftNode
	byID  map[string]int
	edges edgeList
	notes []string
	// A directed file lists one link as a->b, as b->a or as both.
	directed bool
	// unplaced counts the locations that were not on Earth.
	unplaced int
	// costKey is the attribute that gives the links their costs, or "".
	costKey string
	metric  Metric

	unusedLocations, costKeys map[string]bool // that have been seen
	labelled                  int             // nodes
}

// With manyNodes, a draft makes room for the most at once. Memory that is not touched costs
// nothing, and to grow by steps would need the old list beside the new.
const manyNodes = 1 << 16

// A draftNode is a third of the size of a Node.
type draftNode struct {
	id, Name string
	Location *Location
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
	return &draft{
		byID:            map[string]int{},
		costKey:         metric.attribute(),
		metric:          metric,
		unusedLocations: map[string]bool{},
		costKeys:        map[string]bool{},
	}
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
	} else {
		d.labelled++
	}
	d.byID[id] = len(d.nodes)
	if len(d.nodes) == manyNodes {
		d.nodes = slices.Grow(d.nodes, maxNodes-manyNodes)
	}
	d.nodes = append(d.nodes, draftNode{id, name, location})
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
	d.pack(e)
	return nil
}

// addLink is addEdge for formats that do not declare their nodes.
func (d *draft) addLink(e edge) error {
	return cmp.Or(d.mention(e.line, e.from), d.mention(e.line, e.to), d.addEdge(e))
}

// noteUnlabelled is for the formats that declare every node.
func (d *draft) noteUnlabelled() {
	if d.labelled > 0 {
		d.note(len(d.nodes)-d.labelled, "nodes that have no label while others do, and are named by their ids")
	}
}

// noteCaseTwins warns of what is most likely one node, typed in two ways.
func (d *draft) noteCaseTwins() {
	folded := map[string]bool{}
	for _, node := range d.nodes {
		folded[strings.ToLower(node.Name)] = true
	}
	d.note(len(d.nodes)-len(folded), "names that differ only in letter case, and were kept apart")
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
		d.say("%s: %d", what, count)
	}
}

func (d *draft) say(format string, args ...any) {
	d.notes = append(d.notes, fmt.Sprintf(format, args...))
}
