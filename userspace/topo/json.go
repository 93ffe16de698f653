package topo

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
)

// A jsonReader reads node-link JSON, as NetworkX, D3 and TopoHub write it, an item at a time.
type jsonReader struct {
	*draft
	decoder *json.Decoder
	text    []byte
	counted int // the bytes whose lines are known
	lines   int
	placed  int // nodes, by "pos"
	// Nodes without IDs are named by their places in the list, or in quotes by their names.
	hasIDs, quoted bool
}

func readJSON(d *draft, text []byte) error {
	if err := checkBrackets(text); err != nil {
		return err
	}
	r := &jsonReader{draft: d, decoder: json.NewDecoder(bytes.NewReader(text)), text: text, lines: 1}
	err := r.document()
	if _, ours := errors.AsType[*lineError](err); err != nil && !ours {
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(struct{}))); ok {
			return errorAt(1+bytes.Count(text[:max(0, syntax.Offset-1)], []byte("\n")), "not valid JSON: %v", syntax)
		}
		return errorAt(r.line(), "this JSON is not node-link data: %v", err)
	}
	if r.quoted && !r.hasIDs {
		clear(d.byID)
		for n, node := range slices.Backward(d.nodes) {
			d.byID[node.Name] = n
		}
	}
	d.note(r.placed, `locations taken from "pos", as longitude and latitude`)
	return err
}

// line is that of what was last read.
func (r *jsonReader) line() int {
	offset := int(r.decoder.InputOffset())
	r.lines, r.counted = r.lines+bytes.Count(r.text[r.counted:offset], []byte("\n")), offset
	return r.lines
}

func (r *jsonReader) expect(delimiter json.Delim, otherwise string) error {
	token, err := r.decoder.Token()
	if err == nil && token != delimiter {
		return errors.New(otherwise)
	}
	return err
}

func (r *jsonReader) document() error {
	const wanted = `it must be one object with "nodes", and "links" or "edges"`
	err, seen := r.expect('{', wanted), map[string]int{}
	for err == nil && r.decoder.More() {
		var token json.Token
		if token, err = r.decoder.Token(); err != nil {
			return err
		}
		switch key, _ := token.(string); strings.ToLower(key) {
		case "nodes":
			seen["nodes"]++
			err = r.list(r.node)
		case "links", "edges":
			seen["links"]++
			err = r.list(func(line int, attrs map[string]string) error {
				return r.addCosted(edge{from: firstOf(attrs, "source", "from"), to: firstOf(attrs, "target", "to"), line: line}, attrs)
			})
		case "directed":
			err = r.decoder.Decode(&r.directed)
		default:
			err = r.decoder.Decode(new(json.RawMessage))
		}
	}
	if err == nil {
		err = r.expect('}', wanted)
	}
	if err != nil {
		return err
	}
	if _, err := r.decoder.Token(); !errors.Is(err, io.EOF) || seen["nodes"] != 1 || seen["links"] != 1 {
		return errors.New(wanted)
	}
	return nil
}

// list gives each object's plain values as text, under lower-case keys.
func (r *jsonReader) list(take func(line int, attrs map[string]string) error) error {
	const wanted = "nodes and links are lists of objects"
	if err := r.expect('[', wanted); err != nil {
		return err
	}
	for r.decoder.More() {
		var (
			whole json.RawMessage
			item  map[string]json.RawMessage
		)
		err := r.decoder.Decode(&whole)
		if len(whole) > maxItem {
			return tooLarge(r.line())
		}
		if err != nil || json.Unmarshal(whole, &item) != nil {
			return errors.New(wanted)
		}
		attrs := map[string]string{}
		for key, raw := range item {
			var text string
			if json.Unmarshal(raw, &text) != nil { // a number, or a list such as a grid's [0, 1]
				var compact bytes.Buffer
				_ = json.Compact(&compact, raw) // the decoder has checked it
				text = compact.String()
			}
			r.quoted = r.quoted || raw[0] == '"' && (strings.EqualFold(key, "source") || strings.EqualFold(key, "from"))
			// Of two keys that differ in case, the same one must win every time.
			attrs[strings.ToLower(key)] = max(text, attrs[strings.ToLower(key)])
		}
		if err := take(r.line(), attrs); err != nil {
			return err
		}
	}
	return r.expect(']', wanted)
}

func (r *jsonReader) node(line int, attrs map[string]string) error {
	var pos []json.Number
	if json.Unmarshal([]byte(attrs["pos"]), &pos) == nil && len(pos) == 2 && firstOf(attrs, "latitude", "lat") == "" {
		attrs["longitude"], attrs["latitude"] = pos[0].String(), pos[1].String()
		r.placed++
	}
	id := firstOf(attrs, "id")
	if r.hasIDs = r.hasIDs || id != ""; id == "" {
		id = strconv.Itoa(len(r.nodes))
	}
	return r.addNode(line, id, attrs)
}
