package topo

import (
	"strconv"
	"strings"
)

// nearestNames returns, quoted, the few names that are fewest edits from typed.
func (g *Graph) nearestNames(typed string) []string {
	const most = 3
	want := []rune(strings.ToLower(typed))
	limit := 1 + len(want)/4
	var near []string
	for _, node := range g.Nodes {
		name := []rune(strings.ToLower(node.Name))
		if len(name) > len(want)+limit || len(want) > len(name)+limit {
			continue
		}
		edits := editDistance(want, name)
		if edits < limit {
			limit = edits
			near = nil
		}
		if edits == limit && len(near) < most {
			near = append(near, strconv.Quote(node.Name))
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
