package topo

import (
	"bytes"
	"html"
	"strings"
)

// readGML reads Himsolt's Graph Modelling Language: nested lists of keys and values.
func readGML(d *draft, text []byte) error {
	s := &gmlScanner{text: text, line: 1}
	graphs := 0
	_, err := s.list(0, func(key string, line int) error {
		if key != "graph" {
			return s.skipInner(key, line)
		}
		graphs++
		if graphs > 1 {
			return errorAt(line, "a second graph starts here; keep one graph to a file")
		}
		attrs, err := s.list(line, func(key string, line int) error { return s.item(d, key, line) })
		d.directed = attrs["directed"] == "1"
		return err
	})
	d.noteUnlabelled()
	return err
}

// item reads one list inside the graph.
func (s *gmlScanner) item(d *draft, key string, line int) error {
	attrs, err := s.list(line, s.skipInner)
	if err != nil {
		return err
	}
	switch key {
	case "node":
		return d.addNode(line, attrs["id"], attrs)
	case "edge":
		return d.addCosted(edge{from: attrs["source"], to: attrs["target"], line: line}, attrs)
	}
	return nil
}

type gmlScanner struct {
	text []byte
	line int
}

type gmlKind int

const (
	gmlEnd gmlKind = iota
	gmlOpen
	gmlClose
	gmlWord
	gmlString
)

// list reads to the end of the list that opened at line opened, or of the file
// if that is 0. It returns the plain values, and leaves inner lists to inner.
func (s *gmlScanner) list(opened int, inner func(key string, line int) error) (map[string]string, error) {
	attrs := map[string]string{}
	for {
		if len(attrs) > maxItem/16 {
			return nil, tooLarge(s.line)
		}
		kind, key, err := s.next()
		switch {
		case err != nil:
			return nil, err
		case kind == gmlEnd && opened == 0, kind == gmlClose && opened > 0:
			return attrs, nil
		case kind == gmlEnd:
			return nil, errorAt(opened, "this list is never closed")
		case kind != gmlWord:
			return nil, errorAt(s.line, "expected a key, found %q", key)
		}
		key = strings.ToLower(key)
		line := s.line
		kind, value, err := s.next()
		switch {
		case err != nil:
		case kind == gmlOpen:
			err = inner(key, line)
		case decidesGraph(key) && attrs[key] != "" && attrs[key] != value:
			err = twice(line, key)
		case kind == gmlWord || kind == gmlString:
			attrs[key] = value
		default:
			err = errorAt(line, "%q has no value", key)
		}
		if err != nil {
			return nil, err
		}
	}
}

// skipInner passes over a list that is not the graph's own.
func (s *gmlScanner) skipInner(key string, opened int) error {
	if key == "node" || key == "edge" {
		return errorAt(opened, "this %s is not directly inside the graph; check the brackets before it", key)
	}
	return s.skip(opened)
}

// skip passes over a list, and those inside it.
func (s *gmlScanner) skip(opened int) error {
	for depth := 1; depth > 0; {
		kind, _, err := s.next()
		switch {
		case err != nil:
			return err
		case kind == gmlEnd:
			return errorAt(opened, "this list is never closed")
		case kind == gmlOpen:
			depth++
			if depth > maxNesting {
				return tooDeep(s.line)
			}
		case kind == gmlClose:
			depth--
		}
	}
	return nil
}

func (s *gmlScanner) next() (gmlKind, string, error) {
	s.take(len(s.text) - len(bytes.TrimLeft(s.text, " \t\n")))
	for bytes.HasPrefix(s.text, []byte("#")) {
		s.take(s.until("\n"))
		s.take(len(s.text) - len(bytes.TrimLeft(s.text, " \t\n")))
	}
	if len(s.text) == 0 {
		return gmlEnd, "", nil
	}
	switch s.text[0] {
	case '[':
		return gmlOpen, s.take(1), nil
	case ']':
		return gmlClose, s.take(1), nil
	case '"':
		length := bytes.IndexByte(s.text[1:], '"')
		if length < 0 {
			return gmlEnd, "", errorAt(s.line, "this string is never closed")
		}
		return gmlString, html.UnescapeString(s.take(length + 2)[1 : length+1]), nil
	}
	return gmlWord, s.take(s.until(" \t\n[]\"")), nil
}

func (s *gmlScanner) until(stops string) int {
	if i := bytes.IndexAny(s.text, stops); i >= 0 {
		return i
	}
	return len(s.text)
}

func (s *gmlScanner) take(length int) string {
	taken := string(s.text[:length])
	s.text = s.text[length:]
	s.line += strings.Count(taken, "\n")
	return taken
}
