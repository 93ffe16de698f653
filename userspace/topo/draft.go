package topo

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
)

// A draft collects what a reader finds, as the file has it. Every format gets
// the same treatment of repeated labels, self-loops and parallel links from it.
type draft struct {
	nodes []Node
	byID  map[string]int
	edges []edge
	notes []string
	// A directed file lists one link as a->b, as b->a or as both.
	directed bool
	// unplaced counts the locations that were not on Earth.
	unplaced int
}

type edge struct {
	from, to string
	line     int
}

// A lineError is a fault at a known line of the file.
type lineError struct {
	line int
	text string
}

func (e *lineError) Error() string { return fmt.Sprintf("line %d: %s", e.line, e.text) }

func errorAt(line int, format string, args ...any) error {
	return &lineError{line, fmt.Sprintf(format, args...)}
}

func newDraft() *draft { return &draft{byID: map[string]int{}} }

// addNode declares a node. attrs holds its attributes under lower-case keys.
func (d *draft) addNode(line int, id string, attrs map[string]string) error {
	if id == "" {
		return errorAt(line, "a node has no id")
	}
	if _, taken := d.byID[id]; taken {
		return errorAt(line, "two nodes have the id %q", id)
	}
	location, err := d.location(line, firstOf(attrs, "latitude", "lat"), firstOf(attrs, "longitude", "lon"))
	if err != nil {
		return err
	}
	name := cleanName(firstOf(attrs, "label", "name"))
	if name == "" {
		name = cleanName(id)
	}
	d.byID[id] = len(d.nodes)
	d.nodes = append(d.nodes, Node{Name: name, Location: location})
	return nil
}

func (d *draft) location(line int, lat, lon string) (*Location, error) {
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

// cleanName keeps a name to one line that is safe to print on a terminal.
func cleanName(name string) string {
	return strings.Join(strings.FieldsFunc(name, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.IsControl(r)
	}), " ")
}

func (d *draft) note(count int, what string) {
	if count > 0 {
		d.notes = append(d.notes, fmt.Sprintf("%s: %d", what, count))
	}
}

func (d *draft) graph() (*Graph, error) {
	links, err := d.links()
	if err != nil {
		return nil, err
	}
	d.note(d.unplaced, "locations ignored for being out of range")
	d.note(renameRepeats(d.nodes), `repeated labels renamed with "#2", "#3", ...`)
	g, err := New(d.nodes, links)
	if err != nil {
		return nil, err
	}
	g.Notes = d.notes
	return g, nil
}

func (d *draft) links() ([]Link, error) {
	var (
		links         []Link
		loops, merged int
		unanswered    = map[[2]int]int{} // a->b edges that no b->a has matched yet
	)
	for _, e := range d.edges {
		var ends [2]int
		for i, id := range []string{e.from, e.to} {
			n, known := d.byID[id]
			if !known {
				return nil, errorAt(e.line, "a link ends at %q, which is no node's id", id)
			}
			ends[i] = n
		}
		back := [2]int{ends[1], ends[0]}
		switch {
		case ends == back:
			loops++
		case unanswered[back] > 0:
			unanswered[back]--
			merged++
		default:
			if d.directed {
				unanswered[ends]++
			}
			links = append(links, Link{A: ends[0], B: ends[1]})
		}
	}
	d.note(loops, "self-loops ignored")
	d.note(merged, "links listed in both directions and counted once")
	return links, nil
}

// renameRepeats leaves a label to its first bearer and numbers the others.
func renameRepeats(nodes []Node) (renamed int) {
	taken := make(map[string]bool, len(nodes))
	for _, node := range nodes {
		taken[node.Name] = true
	}
	bearers := make(map[string]int, len(nodes))
	for n := range nodes {
		label := nodes[n].Name
		if bearers[label] == 0 {
			bearers[label] = 1
			continue
		}
		for taken[nodes[n].Name] {
			bearers[label]++
			nodes[n].Name = fmt.Sprintf("%s#%d", label, bearers[label])
		}
		taken[nodes[n].Name] = true
		renamed++
	}
	return renamed
}
