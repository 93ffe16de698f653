package topo

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"unicode"
)

// Parse reads a topology file, and tells its format from the content. Errors
// start with name.
func Parse(name string, data []byte) (*Graph, error) { return Metric("").Parse(name, data) }

// Parse is the package's Parse, and gives the links the metric's costs.
func (m Metric) Parse(name string, data []byte) (*Graph, error) {
	g, err := parse(data, m)
	if err == nil && m.attribute() == "" {
		g, err = m.Measure(g)
	}
	if at, ok := errors.AsType[*lineError](err); ok && at.line > 0 {
		return nil, fmt.Errorf("%s:%d: %s", name, at.line, at.text)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return g, nil
}

func parse(data []byte, metric Metric) (*Graph, error) {
	d := newDraft(metric)
	text, err := d.decode(data)
	if err != nil {
		return nil, err
	}
	if err := checkForeign(text); err != nil {
		return nil, err
	}
	start := skipComments(text)
	start = start[:min(len(start), 4096)]
	switch {
	case bytes.HasPrefix(start, []byte("<")):
		err = readGraphML(d, text)
	case jsonStart.Match(start):
		err = readJSON(d, text)
	case gmlStart.Match(start):
		err = readGML(d, text)
	case dotStart.Match(start):
		err = readDOT(d, text)
	case repetitaStart.Match(start):
		err = readRepetita(d, text)
	case yamlStart.Match(start):
		g, err := readYAML(d, text)
		return g, blameOddSpace(text, err)
	default:
		err = readTable(d, text)
	}
	if err != nil {
		return nil, err
	}
	return d.graph()
}

var (
	// A GML file may have keys such as Creator before its graph.
	gmlStart      = regexp.MustCompile(`(?i)\A(\w+[ \t]+("[^"]*"|[\d.]+)\s+){0,8}graph\s*\[`)
	jsonStart     = regexp.MustCompile(`\A[\[{]`)
	dotStart      = regexp.MustCompile(`(?i)\A(strict\s+)?(di)?graph\b[^\n]*(\s|//[^\n]*)*\{`)
	repetitaStart = regexp.MustCompile(`\ANODES\b[^\n]*\s+label\s`)
	yamlStart     = regexp.MustCompile(`\A(---|%YAML|["']?[\w-]+["']? *:(\s|\pZ|\z))`)
)

func skipComments(text []byte) []byte {
	for {
		text = bytes.TrimLeftFunc(text, unicode.IsSpace)
		switch {
		case bytes.HasPrefix(text, []byte("#")), bytes.HasPrefix(text, []byte("//")):
			_, text, _ = bytes.Cut(text, []byte("\n"))
		case bytes.HasPrefix(text, []byte("/*")):
			_, text, _ = bytes.Cut(text, []byte("*/"))
		default:
			return text
		}
	}
}

// lineAt returns the line that holds a byte of a text.
func lineAt(text []byte, offset int) int { return 1 + bytes.Count(text[:offset], []byte("\n")) }
