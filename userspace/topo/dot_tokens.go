package topo

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
)

// A dotToken is an ID, a keyword in lower case, or a sign. At the end of the file it is empty.
type dotToken struct {
	text string
	isID bool
	line int
}

func (t dotToken) is(signs ...string) bool { return !t.isID && slices.Contains(signs, t.text) }

var (
	dotKeywords = []string{"strict", "graph", "digraph", "subgraph", "node", "edge"}
	dotWord     = regexp.MustCompile(`\A[A-Za-z_\x{80}-\x{10ffff}][\w\x{80}-\x{10ffff}]*`)
	dotNumeral  = regexp.MustCompile(`\A-?(\.\d+|\d+(\.\d*)?)`)
	dotRunOn    = regexp.MustCompile(`\A[\w.\x{80}-\x{10ffff}]+`)
	dotEscapes  = strings.NewReplacer(`\"`, `"`, "\\\n", "", `\n`, " ", `\l`, " ", `\r`, " ", `\\`, `\`)
)

type dotScanner struct {
	text []byte
	line int
}

func (s *dotScanner) take(length int) string {
	taken := string(s.text[:length])
	s.text = s.text[length:]
	s.line += strings.Count(taken, "\n")
	return taken
}

func (s *dotScanner) has(prefix string) bool { return bytes.HasPrefix(s.text, []byte(prefix)) }

func (s *dotScanner) skipComments() { s.take(len(s.text) - len(skipComments(s.text))) }

func (s *dotScanner) next() (t dotToken, err error) {
	s.skipComments()
	t.line = s.line
	switch {
	case len(s.text) == 0:
	case s.has("--") || s.has("->"):
		t.text = s.take(2)
	case s.has(`"`) || s.has("<"):
		t.isID = true
		t.text, err = s.strings()
	case dotWord.Match(s.text):
		t.text = s.take(len(dotWord.Find(s.text)))
		t.isID = !slices.Contains(dotKeywords, strings.ToLower(t.text))
		if !t.isID {
			t.text = strings.ToLower(t.text)
		}
	case dotNumeral.Match(s.text):
		t.isID = true
		t.text = s.take(len(dotNumeral.Find(s.text)))
		if rest := dotRunOn.Find(s.text); rest != nil {
			err = errorAt(t.line, "not valid DOT: Graphviz would cut %q in pieces; put it in quotes",
				t.text+string(rest))
		}
	default:
		t.text = s.take(1)
	}
	return t, err
}

// strings reads one in quotes or in angle brackets, and any that are joined to it with a plus.
func (s *dotScanner) strings() (string, error) {
	var joined strings.Builder
	for {
		length := s.stringLength()
		if length < 0 {
			return "", errorAt(s.line, "not valid DOT: this string is never closed")
		}
		text := s.take(length)
		joined.WriteString(dotEscapes.Replace(text[1 : length-1]))
		s.skipComments()
		if !s.has("+") {
			return joined.String(), nil
		}
		s.take(1)
		s.skipComments()
	}
}

func (s *dotScanner) stringLength() int {
	depth := 0
	quoted := s.has(`"`)
	for i := 0; i < len(s.text) && (quoted || s.has("<")); i++ {
		switch c := s.text[i]; {
		case quoted && c == '\\':
			i++
		case quoted && c == '"' && i > 0, !quoted && c == '>' && depth == 1:
			return i + 1
		case c == '<':
			depth++
		case c == '>':
			depth--
		}
	}
	return -1
}
