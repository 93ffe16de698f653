package topo

import (
	"fmt"
	"iter"
)

// The most that a topology may have. The Internet's graph of autonomous systems is
// twenty times smaller.
const (
	MaxFileSize = 64 << 20 // bytes, unpacked
	maxNodes    = 1_500_000
	maxLinks    = 5_000_000
	maxPrefixes = 1_000_000
	maxGroups   = 50_000 // and keys, of GraphML
	maxNesting  = 100
	maxRow      = 16 << 10 // bytes in a row of a table
	maxItem     = 4 << 20  // bytes that describe one node or link
	// YAML is held whole as a tree, and DOT's subgraphs are, at up to a hundred times the file's size.
	maxTreeFileSize = 4 << 20
)

func tooMany(line int, what string, limit int) error {
	return errorAt(line, "this is more than %d %s, which is the limit", limit, what)
}

func tooLarge(line int) error { return tooMany(line, "bytes in one item", maxItem) }

func tooDeep(line int) error { return tooMany(line, "levels of nesting", maxNesting) }

func checkTreeFileSize(format string, text []byte) error {
	if len(text) > maxTreeFileSize {
		return fmt.Errorf("a %s file may have up to %d MB; write a larger network as GraphML or an edge list",
			format, maxTreeFileSize>>20)
	}
	return nil
}

// checkBrackets refuses deep nesting before a library's parser meets it.
func checkBrackets(text []byte) error {
	depth := 0
	for i, c := range unquoted(text) {
		switch c {
		case '{', '[':
			depth++
		case '}', ']':
			depth = max(0, depth-1)
		}
		if depth > maxNesting {
			return tooDeep(lineAt(text, i))
		}
	}
	return nil
}

// unquoted yields the bytes that lie outside double quotes, with their offsets.
func unquoted(text []byte) iter.Seq2[int, byte] {
	return func(yield func(int, byte) bool) {
		quoted := false
		for i := 0; i < len(text); i++ {
			switch {
			case text[i] == '"':
				quoted = !quoted
			case quoted && text[i] == '\\':
				i++
			case !quoted && !yield(i, text[i]):
				return
			}
		}
	}
}
