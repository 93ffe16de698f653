package topo

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"strings"
)

// readGraphML reads nodes, their labels and locations, and edges. A node that holds a graph, as a
// group of yEd's does, gives way to the nodes in it.
func readGraphML(d *draft, text []byte) error {
	at := 1
	for piece := range bytes.SplitSeq(text, []byte("<")) {
		if len(piece) > maxItem {
			return tooLarge(at)
		}
		at += bytes.Count(piece, []byte("\n"))
	}
	r := &graphMLReader{
		draft:  d,
		xml:    xml.NewDecoder(bytes.NewReader(text)),
		keys:   map[string]string{},
		groups: map[string]*graphMLItem{},
	}
	// The text is UTF-8 by now, whatever it declares.
	r.xml.CharsetReader = func(_ string, in io.Reader) (io.Reader, error) { return in, nil }
	for {
		err := r.step()
		if errors.Is(err, io.EOF) {
			return r.finish()
		}
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return errorAt(syntax.Line, "malformed XML: %s", syntax.Msg)
		}
		if err != nil {
			return err
		}
	}
}

type graphMLReader struct {
	*draft
	xml    *xml.Decoder
	depth  int
	graphs int               // at the top
	keys   map[string]string // key id -> attribute name
	usual  string            // the cost of an edge that has none of its own
	open   []*graphMLItem    // the innermost last
	groups map[string]*graphMLItem
}

// A graphMLItem is a node, an edge or a key.
type graphMLItem struct {
	xml.StartElement
	line, depth int
	offset      int64
	attrs       map[string]string
	isGroup     bool

	key       string // of the data that is being read
	text      []byte
	textDepth int // of the element whose text that is, or 0
	drawn     bool
}

func attrOf(e xml.StartElement, name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}

func (r *graphMLReader) item() *graphMLItem {
	if len(r.open) == 0 {
		return nil
	}
	return r.open[len(r.open)-1]
}

func (r *graphMLReader) step() error {
	token, err := r.xml.Token()
	line, _ := r.xml.InputPos()
	item := r.item()
	if item != nil && !item.isGroup && r.xml.InputOffset()-item.offset > maxItem {
		return tooLarge(line)
	}
	switch t := token.(type) {
	case xml.StartElement:
		r.depth++
		return r.start(line, t, item)
	case xml.CharData:
		if item != nil && item.textDepth == r.depth {
			item.text = append(item.text, t...)
		}
	case xml.EndElement:
		err = r.end(line, item)
		r.depth--
	}
	return err
}

func (r *graphMLReader) start(line int, e xml.StartElement, item *graphMLItem) error {
	switch name := e.Name.Local; {
	case r.depth > maxNesting:
		return tooDeep(line)
	case r.depth == 1 && name != "graphml":
		return errorAt(line, "this XML is not GraphML: it starts with <%s>; %s", name, convert)
	case name == "hyperedge":
		return errorAt(line, "a hyperedge is not a link; list its links as edges")
	case name == "graph":
		return r.startGraph(line, e, item)
	case name == "node" || name == "edge" || name == "key":
		if item != nil && !item.isGroup {
			return errorAt(line, "this %s stands inside the %s of line %d", name, item.Name.Local, item.line)
		}
		r.open = append(r.open, &graphMLItem{
			StartElement: e,
			line:         line,
			depth:        r.depth,
			offset:       r.xml.InputOffset(),
			attrs:        map[string]string{},
		})
	case item != nil:
		r.startInside(e, item)
	}
	return nil
}

func (r *graphMLReader) startGraph(line int, e xml.StartElement, item *graphMLItem) error {
	if item != nil {
		item.isGroup = true
		return nil
	}
	r.graphs++
	if r.graphs > 1 {
		return errorAt(line, "a second graph starts here; keep one graph to a file")
	}
	r.directed = attrOf(e, "edgedefault") == "directed"
	return nil
}

// startInside finds an item's data, and the label that yEd has drawn on a node of any kind.
func (r *graphMLReader) startInside(e xml.StartElement, item *graphMLItem) {
	var key string
	switch name := e.Name.Local; {
	case name == "data" && r.depth == item.depth+1:
		id := attrOf(e, "key")
		if _, declared := r.keys[id]; !declared {
			r.keys[id] = strings.ToLower(id)
		}
		key = r.keys[id]
	case name == "default" && r.depth == item.depth+1:
		key = name
	case item.Name.Local == "node" && !item.drawn && (name == "NodeLabel" || name == "Label" || name == "Label.Text"):
		key = drawnLabel
	default:
		return
	}
	item.key = key
	item.text = []byte(attrOf(e, "Text"))
	item.textDepth = r.depth
}

// drawnLabel is no attribute's name, since those are in lower case.
const drawnLabel = "Drawn"

func (r *graphMLReader) end(line int, item *graphMLItem) error {
	switch {
	case item == nil:
		return nil
	case item.textDepth == r.depth:
		item.textDepth = 0
		return item.keep(line)
	case item.depth == r.depth:
		r.open = r.open[:len(r.open)-1]
		return r.take(item)
	}
	return nil
}

func (item *graphMLItem) keep(line int) error {
	text := string(item.text)
	if earlier := item.attrs[item.key]; decidesGraph(item.key) && earlier != "" && earlier != text {
		return twice(line, item.key)
	}
	item.attrs[item.key] = text
	item.drawn = item.drawn || item.key == drawnLabel && strings.TrimSpace(text) != ""
	return nil
}

func (r *graphMLReader) take(item *graphMLItem) error {
	id := attrOf(item.StartElement, "id")
	if item.drawn {
		item.attrs["label"] = item.attrs[drawnLabel]
	}
	switch {
	case len(r.groups)+len(r.keys) > maxGroups:
		return tooMany(item.line, "groups and keys", maxGroups)
	case item.Name.Local == "key":
		return r.takeKey(id, item)
	case item.Name.Local == "edge":
		if r.usual != "" {
			item.attrs[r.costKey] = cmp.Or(item.attrs[r.costKey], r.usual)
		}
		link := edge{
			from: attrOf(item.StartElement, "source"),
			to:   attrOf(item.StartElement, "target"),
			line: item.line,
		}
		return r.addCosted(link, item.attrs)
	case item.isGroup:
		r.groups[id] = item
		return nil
	default:
		return r.addNode(item.line, id, item.attrs)
	}
}

func (r *graphMLReader) takeKey(id string, item *graphMLItem) error {
	name := strings.ToLower(attrOf(item.StartElement, "attr.name"))
	if earlier, known := r.keys[id]; known && earlier != name && len(r.nodes)+r.edges.count > 0 {
		return errorAt(item.line, "the key %q is declared after it has been used; move it above the graph", id)
	}
	r.keys[id] = name
	if r.costKey != "" && name == r.costKey && attrOf(item.StartElement, "for") != "node" {
		r.usual = item.attrs["default"]
	}
	return nil
}

// finish keeps as a node each group at which an edge ends.
func (r *graphMLReader) finish() error {
	r.noteUnlabelled()
	groups := len(r.groups)
	members := len(r.nodes)
	for e := range r.allEdges() {
		for _, id := range []string{e.from, e.to} {
			if group := r.groups[id]; group != nil {
				delete(r.groups, id)
				if err := r.addNode(group.line, id, group.attrs); err != nil {
					return err
				}
			}
		}
	}
	r.note(groups, "groups flattened")
	r.note(len(r.nodes)-members, "groups that have links of their own, and were kept as nodes too")
	return nil
}
