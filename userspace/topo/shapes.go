package topo

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Tables that have no headings, and are not edge lists, would be read as such with no error.

// mostNumbers is more than a link has.
const mostNumbers = 16

// cells are the first rows of a table.
type cells struct {
	line int
	rows [][]string
}

func (t *table) cellsOf(rows []row) (c cells) {
	for _, r := range slices.Backward(rows) {
		c.line = r.line
		c.rows = append(c.rows, split(r.text, t.separator))
	}
	slices.Reverse(c.rows)
	return c
}

func checkShape(c cells, text string) error {
	c.rows = slices.DeleteFunc(c.rows, func(fields []string) bool { return len(fields) == 0 })
	if len(c.rows) == 0 {
		return nil
	}
	if err := checkMatrix(c); err != nil {
		return err
	}
	switch {
	case isAdjacencyList(c.rows):
		return errorAt(c.line, "this looks like an adjacency list; give each link a row")
	case isMETIS(c.rows):
		return errorAt(c.line, "this seems to be METIS's format, which Spinney does not read; %s", convert)
	case isNodeList(c.rows):
		return errorAt(c.line,
			"this looks like a list of nodes with coordinates; give each link a row, or use GraphML for both")
	}
	return checkSections(text)
}

func checkMatrix(c cells) error {
	squareUnderARow := len(c.rows) > 1 && isSquare(c.rows[1:]) && len(c.rows[0]) != len(c.rows[1])+1
	if isLabelledMatrix(c.rows) || isSquare(c.rows) || squareUnderARow {
		return errorAt(c.line, "this looks like an adjacency matrix; list its links instead")
	}
	return nil
}

// isLabelledMatrix reports whether the first row ends with the names that start the others.
func isLabelledMatrix(rows [][]string) bool {
	for corner := range 2 {
		labels := rows[0][min(corner, len(rows[0])):]
		count := min(len(labels), len(rows)-1)
		alike := len(labels) > 2 && count > 2 && len(rows)-1 <= len(labels)
		for i := 0; i < count && alike; i++ {
			alike = len(rows[i+1]) > 0 && rows[i+1][0] == labels[i]
		}
		if alike {
			return true
		}
	}
	return false
}

// isSquare reports whether the rows are as many as their numbers, with or without a name before
// those, and have a matrix's zeros or its symmetry.
func isSquare(rows [][]string) bool {
	size := len(rows)
	if size < 3 || len(rows[0]) != size && len(rows[0]) != size+1 {
		return size > 0 && len(rows[0]) > mostNumbers && !slices.ContainsFunc(rows[0][1:], isWord)
	}
	width := len(rows[0])
	if slices.ContainsFunc(rows, func(fields []string) bool {
		return len(fields) != width || slices.ContainsFunc(fields[width-size:], isWord)
	}) {
		return false
	}
	at := func(row, column int) string { return rows[row][width-size+column] }
	hollow := true
	symmetric := true
	binary := true
	for row := range size {
		hollow = hollow && isZero(at(row, row))
		for column := range size {
			symmetric = symmetric && at(row, column) == at(column, row)
			binary = binary && (isZero(at(row, column)) || at(row, column) == "1")
		}
	}
	return hollow || binary || symmetric && size > 3
}

func isWord(field string) bool { return field != "" && field != "-" && !isNumber(field) }

func isCount(field string) bool {
	_, err := strconv.ParseUint(field, 10, 31)
	return err == nil
}

// isAdjacencyList reports whether each row is a node's, and each that it names names it too.
func isAdjacencyList(rows [][]string) bool {
	lists := map[string][]string{}
	wide := false
	for _, fields := range rows {
		if lists[fields[0]] != nil {
			return false
		}
		lists[fields[0]] = fields[1:]
		wide = wide || len(fields) > 2
	}
	for node, neighbours := range lists {
		for _, neighbour := range neighbours {
			if neighbour == node || !slices.Contains(lists[neighbour], node) {
				return false
			}
		}
	}
	return wide && len(rows) > 2
}

// isMETIS reports whether the first row counts the others, and the links that they list twice.
func isMETIS(rows [][]string) bool {
	listed := 0
	for _, fields := range rows[1:] {
		listed += len(fields)
	}
	counts := []string{strconv.Itoa(len(rows) - 1), strconv.Itoa(listed / 2)}
	if len(rows) < 4 || !slices.Equal(rows[0], counts) {
		return false
	}
	var numbered [][]string
	for n, fields := range rows[1:] {
		numbered = append(numbered, append([]string{strconv.Itoa(n + 1)}, fields...))
	}
	return isAdjacencyList(numbered)
}

// isNodeList reports whether each row has another name, and then two numbers that are no names.
func isNodeList(rows [][]string) bool {
	names := map[string]bool{}
	fractions := 0
	for _, fields := range rows {
		if len(fields) < 3 || names[fields[0]] || !isNumber(fields[1]) || !isNumber(fields[2]) {
			return false
		}
		names[fields[0]] = true
		if strings.ContainsAny(fields[1], ".,-") && !strings.ContainsAny(fields[0], ".,") {
			fractions++
		}
	}
	return len(rows) > 1 && 2*fractions > len(rows)
}

// linksMark is how the Trivial Graph Format, and people, part the nodes from the links.
var linksMark = regexp.MustCompile(`(?im)^[ \t]*#[ \t]*((edges|links|arcs):?[ \t]*)?$`)

// checkSections refuses a file whose first rows name the nodes that the links after a mark join.
func checkSections(text string) error {
	text = text[:min(len(text), 1<<20)]
	for _, mark := range linksMark.FindAllStringIndex(text, 10) {
		nodes := map[string]bool{}
		repeats := false
		linked := false
		for r := range rowsOf(text[:mark[0]]) {
			name := firstWords(r)[0]
			repeats = repeats || nodes[name]
			nodes[name] = true
		}
		for r := range rowsOf(text[mark[1] : mark[1]+1+strings.LastIndexByte(text[mark[1]:], '\n')]) {
			ends := firstWords(r)
			linked = nodes[ends[0]] && nodes[ends[1]]
			if !linked {
				break
			}
		}
		if linked && !repeats && len(nodes) > 1 {
			line := lineAt([]byte(text), mark[0])
			return errorAt(line, "the rows above seem to be nodes, as in the Trivial Graph Format; keep only the links, or convert it to GraphML")
		}
	}
	return nil
}

func firstWords(r row) (words [2]string) {
	copy(words[:], strings.FieldsFunc(r.text, func(c rune) bool { return strings.ContainsRune(" ,;|\t", c) }))
	return words
}

// skipCounts returns 1 if the first row only counts the nodes and the links after it.
func (t *table) skipCounts(rows []row, text string, skipped int) int {
	if len(rows) < 3 {
		return 0
	}
	first := split(rows[0].text, t.separator)
	if len(first) < 2 || len(first) > 3 || !isCount(first[0]) || !isCount(first[1]) {
		return 0
	}
	links := -skipped - 1
	for range rowsOf(text) {
		links++
	}
	nodes, _ := strconv.Atoi(first[0])
	counted, _ := strconv.Atoi(first[len(first)-1])
	second, _ := strconv.Atoi(first[1])
	if counted != links && second != links && 2*second != links { // each may be listed both ways
		return 0
	}
	names := map[string]bool{}
	for _, fields := range t.cellsOf(rows[1:]).rows {
		for _, name := range fields[:min(len(fields), 2)] {
			names[name] = true
		}
	}
	switch {
	case len(names) > nodes:
		return 0
	case len(first) == 2 && names[first[0]] && names[first[1]], len(names) < nodes && len(rows) <= headRows-skipped-1:
		t.say("the first row was read as a link, but could be the counts of nodes and links; if it is, remove it")
		return 0
	default:
		t.say("the first row was taken as the counts of nodes and links, and not as a link")
		return 1
	}
}
