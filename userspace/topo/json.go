package topo

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"
)

// A jsonReader reads lists of nodes and of links, an item at a time. That is the shape of what
// NetworkX, D3 and TopoHub write, of NetJSON, and of the maps of Freifunk and meshnet-lab.
type jsonReader struct {
	*draft
	decoder *json.Decoder
	text    []byte
	counted int // the bytes whose lines are known
	lines   int
	lists   map[string]int // the lines of the nodes and of the links
	jsonGraph
}

// wrappers are keys under which a file may have its graph.
var wrappers = []string{"graph", "graphs", "collection", "batadv", "elements", "topology"}

var errJSONShape = errors.New(`it must be an object with "links" or "edges", and "nodes" if those need more than names`)

func readJSON(d *draft, text []byte) error {
	if err := checkBrackets(text); err != nil {
		return err
	}
	text = withoutNaN(text)
	r := &jsonReader{
		draft:   d,
		decoder: json.NewDecoder(bytes.NewReader(text)),
		text:    text,
		lines:   1,
		lists:   map[string]int{},
	}
	err := r.document()
	if err == nil {
		return r.finish()
	}
	if _, ours := errors.AsType[*lineError](err); ours {
		return err
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(struct{}))); ok {
		return errorAt(lineAt(text, int(max(0, syntax.Offset-1))), "not valid JSON: %v", syntax)
	}
	return errorAt(r.line(), "this JSON is not node-link data: %v", err)
}

var notANumber = regexp.MustCompile(`\A(NaN|-?Infinity)`)

// withoutNaN makes an empty string of each number that Python writes and JSON lacks.
func withoutNaN(text []byte) []byte {
	mended := text
	done := 0 // where the last one ends
	for i, c := range unquoted(text) {
		mayStart := c == 'N' || c == 'I' || c == '-' && bytes.HasPrefix(text[i:], []byte("-I"))
		if !mayStart || i < done {
			continue
		}
		word := notANumber.Find(text[i:])
		if word == nil {
			continue
		}
		if done == 0 {
			mended = bytes.Clone(text)
		}
		done = i + len(word)
		copy(mended[i:done], `""       `)
	}
	return mended
}

// line is that of what was last read.
func (r *jsonReader) line() int {
	offset := int(r.decoder.InputOffset())
	r.lines += bytes.Count(r.text[r.counted:offset], []byte("\n"))
	r.counted = offset
	return r.lines
}

// peek returns the first byte of the next value.
func (r *jsonReader) peek() byte {
	rest := bytes.TrimLeft(r.text[r.decoder.InputOffset():], ":, \t\n")
	if len(rest) == 0 {
		return 0
	}
	return rest[0]
}

// each reads an object, and calls take with each key; or a list, and calls it with "".
func (r *jsonReader) each(take func(key string) error) error {
	opening, err := r.decoder.Token()
	for err == nil && r.decoder.More() {
		key := json.Token("")
		if opening == json.Delim('{') {
			key, err = r.decoder.Token()
		}
		if name, isKey := key.(string); isKey {
			err = take(name)
		}
	}
	if err == nil {
		_, err = r.decoder.Token()
	}
	return err
}

func (r *jsonReader) skip() error { return r.decoder.Decode(new(json.RawMessage)) }

func (r *jsonReader) document() error {
	if r.peek() != '{' {
		return errJSONShape
	}
	if err := r.graph(); err != nil {
		return err
	}
	if _, err := r.decoder.Token(); !errors.Is(err, io.EOF) {
		return errJSONShape
	}
	if r.lists["links"] == 0 && r.hasNodeInfo {
		return errors.New("it is a map's nodes.json, which has no links; use its meshviewer.json or graph.json")
	}
	if r.lists["links"] == 0 {
		return errJSONShape
	}
	return nil
}

// graph reads an object that may have the lists, or a list of such objects.
func (r *jsonReader) graph() error {
	return r.each(func(key string) error {
		next := r.peek()
		holdsItems := next == '[' || next == '{'
		key = strings.ToLower(key)
		switch {
		case key == "nodes" && holdsItems:
			return r.list("nodes", maxNodes, r.node)
		case (key == "links" || key == "edges") && next == '[':
			return r.list("links", maxLinks, r.link)
		case (key == "" || slices.Contains(wrappers, key)) && holdsItems && len(r.lists) < 2, key == "" && next == '{':
			return r.graph()
		case key == "directed" && (next == 't' || next == 'f'):
			return r.decoder.Decode(&r.directed)
		case key == "type" && next == '"':
			var kind string
			err := r.decoder.Decode(&kind)
			r.directed = r.directed || kind == "NetworkGraph" // each end may report a link
			return err
		default:
			return r.skip()
		}
	})
}

func (r *jsonReader) list(what string, limit int, take func(item jsonItem) error) error {
	if first := r.lists[what]; first != 0 {
		return errorAt(r.line(), "here are more %s, after those of line %d; keep one graph to a file", what, first)
	}
	r.lists[what] = r.line()
	if countItems(r.text[r.decoder.InputOffset():]) > limit {
		return tooMany(r.line(), what, limit)
	}
	return r.each(func(key string) error {
		item, err := r.item()
		if err != nil {
			return err
		}
		if key != "" && item.attrs["id"] == "" {
			item.attrs["id"] = key
		}
		return take(item)
	})
}

// countItems counts the objects and lists in the first list or object, far faster than they can be read.
func countItems(text []byte) (count int) {
	depth := 0
	for _, c := range unquoted(text) {
		switch c {
		case '{', '[':
			depth++
		case '}', ']':
			depth--
			if depth <= 0 {
				return count
			}
			if depth == 1 {
				count++
			}
		}
	}
	return count
}

// A jsonItem has a node's or a link's plain values as text, under lower-case keys.
type jsonItem struct {
	line   int
	attrs  map[string]string
	quoted map[string]bool
}

// nests are the keys of objects whose values count as the item's own, unless it has them itself.
var nests = []string{"location", "properties", "nodeinfo", "data", "metadata", "attributes", "position", "geo"}

func (r *jsonReader) item() (jsonItem, error) {
	item := jsonItem{attrs: map[string]string{}, quoted: map[string]bool{}}
	opening := r.peek()
	if opening != '{' && opening != '[' {
		return item, errors.New("nodes and links are lists of objects")
	}
	start := r.decoder.InputOffset()
	seen := map[string]bool{}
	err := r.each(func(key string) error {
		if opening == '[' { // a link as a list
			key = []string{"source", "target", "weight", ""}[min(len(seen), 3)]
		}
		var raw json.RawMessage
		if err := r.decoder.Decode(&raw); err != nil {
			return err
		}
		switch {
		case r.decoder.InputOffset()-start > maxItem:
			return tooLarge(r.line())
		case seen[key] && decidesGraph(strings.ToLower(key)):
			return twice(r.line(), key)
		}
		seen[key] = true
		item.set(strings.ToLower(key), raw)
		return nil
	})
	item.line = r.line()
	r.flatten(item, 2)
	return item, err
}

func (item jsonItem) set(key string, raw json.RawMessage) {
	text := string(raw)
	switch raw[0] {
	case '"', 'n':
		text = ""
		_ = json.Unmarshal(raw, &text) // the decoder has checked it
	case '[', '{': // such as a grid's [0, 1]
		var compact bytes.Buffer
		_ = json.Compact(&compact, raw)
		text = compact.String()
	}
	// Of two keys that differ in case, the same one must win every time.
	item.attrs[key] = max(text, item.attrs[key])
	item.quoted[key] = item.quoted[key] || raw[0] == '"'
}

func (r *jsonReader) flatten(item jsonItem, levels int) {
	named := item.attrs["id"] != ""
	for _, nest := range nests {
		var values map[string]json.RawMessage
		if !strings.HasPrefix(item.attrs[nest], "{") || json.Unmarshal([]byte(item.attrs[nest]), &values) != nil {
			continue
		}
		delete(item.attrs, nest)
		r.hasNodeInfo = r.hasNodeInfo || nest == "nodeinfo"
		inner := jsonItem{attrs: map[string]string{}, quoted: map[string]bool{}}
		for key, raw := range values {
			inner.set(strings.ToLower(key), raw)
		}
		if levels > 1 {
			r.flatten(inner, levels-1)
		}
		for key, text := range inner.attrs {
			if item.attrs[key] == "" && (!named || key != "name" && key != "label") {
				item.attrs[key] = text
				item.quoted[key] = inner.quoted[key]
			}
		}
	}
}
