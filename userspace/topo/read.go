package topo

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Parse reads a topology file, and tells its format from the content. Errors
// start with name.
func Parse(name string, data []byte) (*Graph, error) {
	g, err := parse(data)
	if at, ok := errors.AsType[*lineError](err); ok {
		return nil, fmt.Errorf("%s:%d: %s", name, at.line, at.text)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return g, nil
}

func parse(data []byte) (*Graph, error) {
	d := newDraft()
	text, err := d.decode(data)
	if err != nil {
		return nil, err
	}
	switch start := skipComments(text); {
	case bytes.HasPrefix(start, []byte("<")):
		err = readGraphML(d, text)
	case gmlStart.Match(start):
		err = readGML(d, text)
	case yamlStart.Match(start):
		g, err := readYAML(text)
		if err == nil {
			g.Notes = d.notes
		}
		return g, err
	case otherStart.Match(start):
		err = errors.New("this is not GraphML, GML, an edge list, Spinney's YAML or a plan")
	default:
		err = readEdgeList(d, text)
	}
	if err != nil {
		return nil, err
	}
	return d.graph()
}

var (
	// A GML file may have keys such as Creator before its graph.
	gmlStart  = regexp.MustCompile(`(?i)\A(\w+[ \t]+("[^"]*"|[\d.]+)\s+){0,8}graph\s*\[`)
	yamlStart = regexp.MustCompile(`\A(---|\w+:\s)`)
	// JSON and DOT would pass for edge lists with odd names.
	otherStart = regexp.MustCompile(`(?i)\A([\[{]|(strict\s+)?(di)?graph\b[^\n]*\s*\{)`)
)

func skipComments(text []byte) []byte {
	for {
		text = bytes.TrimSpace(text)
		if !bytes.HasPrefix(text, []byte("#")) {
			return text
		}
		_, text, _ = bytes.Cut(text, []byte("\n"))
	}
}

// decode returns the file as UTF-8 with Unix line ends.
func (d *draft) decode(data []byte) ([]byte, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, fmt.Errorf("decoding the text: %w", err)
	}
	if bytes.IndexByte(text, 0) >= 0 {
		return nil, errors.New("this is not text; unpack it, or save it as UTF-8")
	}
	if !utf8.Valid(text) {
		if text, err = charmap.Windows1252.NewDecoder().Bytes(text); err != nil {
			return nil, fmt.Errorf("decoding the text: %w", err)
		}
		d.notes = append(d.notes, "not UTF-8, so read as Windows-1252; save it as UTF-8 if names look wrong")
	}
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	return bytes.ReplaceAll(text, []byte("\r"), []byte("\n")), nil
}
