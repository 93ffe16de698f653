package topo

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
)

// A repetitaSection is NODES or EDGES with its count, a row of headings, and then that many rows.
type repetitaSection struct {
	name     string
	line     int
	count    int // or -1 if it is not given
	rows     int
	headings []string
}

// readRepetita reads the .graph files of Repetita and DEFO. Edges name nodes by their places, and
// have one direction each.
func readRepetita(d *draft, text []byte) error {
	d.directed = true
	var s repetitaSection
	line := 0
	for text := range bytes.Lines(text) {
		line++
		if len(text) > maxRow {
			return tooMany(line, "bytes in a row", maxRow)
		}
		if err := s.read(d, line, strings.Fields(string(text))); err != nil {
			return err
		}
	}
	if s.name != "EDGES" {
		return errorAt(line, "the file ends with no section of EDGES")
	}
	return s.checkCount()
}

func (s *repetitaSection) read(d *draft, line int, fields []string) error {
	switch {
	case len(fields) == 0 || strings.HasPrefix(fields[0], "#") || strings.HasPrefix(fields[0], "//"):
		return nil
	case len(fields) <= 2 && (fields[0] == "NODES" || fields[0] == "EDGES"):
		return s.open(line, fields)
	case s.name == "" || s.headings == nil && fields[0] != "label":
		return errorAt(line,
			"expected the name of a section, or its headings, such as `label src dest weight bw delay`")
	case s.headings == nil:
		s.headings = fields
		return nil
	case len(fields) != len(s.headings) || slices.Equal(fields, s.headings):
		return errorAt(line, "expected a value for each of %q", strings.Join(s.headings, " "))
	}
	attrs := map[string]string{}
	for column, heading := range s.headings {
		attrs[strings.ToLower(heading)] = fields[column]
	}
	s.rows++
	if s.name == "EDGES" {
		return d.addCosted(edge{from: attrs["src"], to: attrs["dest"], line: line}, attrs)
	}
	if !isZero(attrs["x"]) || !isZero(attrs["y"]) { // which stand for no location
		attrs["longitude"] = attrs["x"]
		attrs["latitude"] = attrs["y"]
	}
	delete(attrs, "x")
	delete(attrs, "y")
	return d.addNode(line, strconv.Itoa(s.rows-1), attrs)
}

func isZero(text string) bool { return strings.Trim(text, "-0.") == "" }

func (s *repetitaSection) open(line int, fields []string) (err error) {
	if next := map[string]string{"": "NODES", "NODES": "EDGES"}[s.name]; fields[0] != next {
		return errorAt(line, "a file has one section of NODES, and then one of EDGES")
	}
	if err := s.checkCount(); err != nil {
		return err
	}
	*s = repetitaSection{name: fields[0], line: line, count: -1}
	if len(fields) == 1 {
		return nil
	}
	if s.count, err = strconv.Atoi(fields[1]); err != nil {
		return errorAt(line, "%q is not a count", fields[1])
	}
	return nil
}

func (s *repetitaSection) checkCount() error {
	if s.count >= 0 && s.rows != s.count {
		return errorAt(s.line, "this says %d %s, and %d follow", s.count, strings.ToLower(s.name), s.rows)
	}
	return nil
}
