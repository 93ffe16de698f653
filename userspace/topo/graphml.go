package topo

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"strings"
)

// readGraphML reads nodes, their labels and locations, and edges.
func readGraphML(d *draft, text []byte) error {
	at := 1
	for piece := range bytes.SplitSeq(text, []byte("<")) {
		if len(piece) > maxItem {
			return tooLarge(at)
		}
		at += bytes.Count(piece, []byte("\n"))
	}
	r := &graphMLReader{draft: d, raw: xml.NewDecoder(bytes.NewReader(text)), keys: map[string]string{}}
	r.xml = xml.NewTokenDecoder(r)
	// The text is UTF-8 by now, whatever it declares.
	r.raw.CharsetReader = func(_ string, in io.Reader) (io.Reader, error) { return in, nil }
	for {
		token, err := r.xml.Token()
		if start, ok := token.(xml.StartElement); ok {
			err = r.element(start)
		}
		if errors.Is(err, io.EOF) {
			return nil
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
	raw, xml *xml.Decoder // the second reads the first through Token
	depth    int
	itemAt   int64             // where the item that is being read starts, or 0
	usual    string            // the cost of an edge that has none of its own
	keys     map[string]string // key id -> attribute name
	started  bool
	graphs   int
}

// Token implements xml.TokenReader, with a limit on nesting.
func (r *graphMLReader) Token() (xml.Token, error) {
	token, err := r.raw.Token()
	line, _ := r.raw.InputPos()
	if r.itemAt > 0 && r.raw.InputOffset()-r.itemAt > maxItem {
		return nil, tooLarge(line)
	}
	switch token.(type) {
	case xml.StartElement:
		if r.depth++; r.depth > maxNesting {
			return nil, tooDeep(line)
		}
	case xml.EndElement:
		r.depth--
	}
	return token, err
}

// A graphMLItem is a node, an edge or a key.
type graphMLItem struct {
	ID      string `xml:"id,attr"`
	Default string `xml:"default"`
	Data    []struct {
		Key   string `xml:"key,attr"`
		Value string `xml:",chardata"`
		Drawn string `xml:"ShapeNode>NodeLabel"` // where yEd keeps a label
	} `xml:"data"`
	Nested []struct{} `xml:"graph"`
}

func (r *graphMLReader) element(e xml.StartElement) error {
	line, _ := r.raw.InputPos()
	attr := func(name string) string {
		for _, a := range e.Attr {
			if a.Name.Local == name {
				return a.Value
			}
		}
		return ""
	}
	if !r.started && e.Name.Local != "graphml" {
		return errorAt(line, "this XML is not GraphML: it starts with <%s>", e.Name.Local)
	}
	r.started = true
	switch e.Name.Local {
	case "key":
		r.keys[attr("id")] = strings.ToLower(attr("attr.name"))
		if r.costKey != "" && r.keys[attr("id")] == r.costKey && attr("for") != "node" {
			key, err := r.item(e)
			r.usual = key.Default
			return err
		}
	case "graph":
		if r.graphs++; r.graphs > 1 {
			return errorAt(line, "a second graph starts here; keep one graph to a file")
		}
		r.directed = attr("edgedefault") == "directed"
	case "node":
		return r.node(line, e)
	case "edge":
		return r.edge(edge{from: attr("source"), to: attr("target"), line: line}, e)
	case "hyperedge":
		return errorAt(line, "a hyperedge is not a link; list its links as edges")
	}
	return nil
}

func (r *graphMLReader) item(e xml.StartElement) (item graphMLItem, err error) {
	r.itemAt = r.raw.InputOffset()
	err = r.xml.DecodeElement(&item, &e)
	r.itemAt = 0
	return item, err
}

func (r *graphMLReader) node(line int, e xml.StartElement) error {
	node, err := r.item(e)
	if err != nil {
		return err
	}
	if len(node.Nested) > 0 {
		return errorAt(line, "node %q holds a nested graph; ungroup it", node.ID)
	}
	return r.addNode(line, node.ID, r.attrsOf(node))
}

func (r *graphMLReader) edge(found edge, e xml.StartElement) error {
	if r.costKey == "" {
		return r.addEdge(found)
	}
	item, err := r.item(e)
	if err != nil {
		return err
	}
	attrs := r.attrsOf(item)
	attrs[r.costKey] = cmp.Or(attrs[r.costKey], r.usual)
	return r.addCosted(found, attrs)
}

func (r *graphMLReader) attrsOf(item graphMLItem) map[string]string {
	attrs := map[string]string{}
	for _, data := range item.Data {
		name, declared := r.keys[data.Key]
		if !declared {
			name = strings.ToLower(data.Key)
		}
		attrs[name] = data.Value
		if data.Drawn != "" {
			attrs["label"] = data.Drawn
		}
	}
	return attrs
}
