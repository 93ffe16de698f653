// Package suggest finds what a mistyped name may have meant.
package suggest

import (
	"fmt"
	"strconv"
	"strings"
)

// NoNode is the error for a name that is none of these.
func NoNode(typed string, names []string) error {
	if near := nearest(typed, names); len(near) > 0 {
		return fmt.Errorf("no node is named %q; did you mean %s?", typed, strings.Join(near, " or "))
	}
	return fmt.Errorf("no node is named %q", typed)
}

func nearest(typed string, names []string) []string {
	const most = 3
	want := []rune(strings.ToLower(typed))
	limit := 1 + len(want)/4
	var near []string
	for _, candidate := range names {
		name := []rune(strings.ToLower(candidate))
		if len(name) > len(want)+limit || len(want) > len(name)+limit {
			continue
		}
		edits := editDistance(want, name)
		if edits < limit {
			limit = edits
			near = nil
		}
		if edits == limit && len(near) < most {
			near = append(near, strconv.Quote(candidate))
		}
	}
	return near
}

// editDistance is Levenshtein's.
func editDistance(a, b []rune) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range a {
		diagonal := row[0]
		row[0] = i + 1
		for j := range b {
			if a[i] != b[j] {
				diagonal++
			}
			above := row[j+1]
			row[j+1] = min(diagonal, row[j]+1, above+1)
			diagonal = above
		}
	}
	return row[len(b)]
}
