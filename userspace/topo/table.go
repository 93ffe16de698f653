package topo

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unsafe"
)

// A table is an edge list or a spreadsheet: one link a row.
type table struct {
	*draft
	separator   byte
	ends        [2]int   // columns
	headings    []string // if there are any
	costColumns []string // the headings, also if they do not name the two ends
	costColumn  int
	skipped     int // rows before the links
	wider       int // rows with more columns than the two
	numbers     int // in the first row that had several after its names
}

func readTable(d *draft, data []byte) (err error) {
	text := unsafe.String(unsafe.SliceData(data), len(data)) // the decoder's own copy, which may be large
	var head []row
	for r := range rowsOf(text) {
		if len(r.text) > maxRow {
			return tooMany(r.line, "bytes in a row", maxRow)
		}
		if len(head) < headRows {
			head = append(head, r)
		}
	}
	sample := head[:min(len(head), sampleRows)]
	t := table{draft: d, ends: [2]int{0, 1}}
	if t.separator, err = separatorOf(sample); err != nil || sample == nil {
		return err
	}
	skip, err := t.preamble(sample)
	if err != nil {
		return err
	}
	if t.headings == nil {
		if err := checkShape(t.cellsOf(head), text); err != nil {
			return err
		}
		skip += t.skipCounts(head[skip:], text, skip)
	}
	d.directed = true
	t.skipped = skip
	for r := range rowsOf(text) {
		skip--
		if skip < 0 {
			if err := t.link(r); err != nil {
				return err
			}
		}
	}
	for _, heading := range t.costColumns {
		d.sawOnLink(strings.ToLower(heading))
	}
	if d.costKey == "" {
		t.noteFurtherColumns(head[min(len(head), t.skipped):])
	} else if at := t.costColumn; at > 0 && at < len(t.costColumns) && !strings.EqualFold(t.costColumns[at], d.costKey) {
		d.notes = append(d.notes, fmt.Sprintf("the weights were taken from the third column, %q", t.costColumns[at]))
	}
	d.noteCaseTwins()
	t.doubtFirstRow()
	return nil
}

func (t *table) link(r row) (err error) {
	fields := split(r.text, t.separator)
	if slices.Equal(fields, t.headings) { // again, where files were joined
		return nil
	}
	if len(fields) <= max(t.ends[0], t.ends[1]) || fields[t.ends[0]] == "" || fields[t.ends[1]] == "" {
		return errorAt(r.line, `expected two node names, with spaces, a tab, ",", ";" or "|" between them; an edge list has no sections, counts or lone nodes`)
	}
	if err := t.checkNames(r.line, fields); err != nil {
		return err
	}
	if len(fields) > 2 {
		if err := t.checkRest(r.line, fields[2:]); err != nil {
			return err
		}
		t.wider++
	}
	a := cleanName(fields[t.ends[0]])
	b := cleanName(fields[t.ends[1]])
	if r.leavesOpen(fields[t.ends[0]]) || r.leavesOpen(fields[t.ends[1]]) {
		return errorAt(r.line, "a quote is not closed at the end of its cell")
	}
	if t.headings != nil && areHeadings(a, b) {
		return errorAt(r.line, "these are headings again, and unlike the first; keep one row of them")
	}
	e := edge{from: a, to: b, line: r.line}
	if e.cost, err = t.readCost(e, t.costIn(r, fields)); err != nil {
		return err
	}
	return t.addLink(e)
}

// networkXData matches an entry of the dictionary that NetworkX writes after a link's names.
var networkXData = regexp.MustCompile(`[{,]\s*['"]([^'"]+)['"]:\s*['"]?([^,}'"]*)`)

// costIn finds a row's cost: under its heading, in NetworkX's dictionary, or as a weight in
// the third column.
func (t *table) costIn(r row, fields []string) string {
	if t.costKey == "" {
		return ""
	}
	isWanted := func(key string) bool { return strings.EqualFold(key, t.costKey) }
	column := slices.IndexFunc(t.costColumns, isWanted)
	if column < 0 && len(fields) > 2 && strings.HasPrefix(fields[2], "{") {
		for _, entry := range networkXData.FindAllStringSubmatch(r.text, -1) {
			if isWanted(entry[1]) {
				return entry[2]
			}
		}
		return ""
	}
	if column < 0 && t.costKey == string(Weight) && max(t.ends[0], t.ends[1]) < 2 {
		column = 2
	}
	t.costColumn = column
	if column < 0 || column >= len(fields) {
		return ""
	}
	return fields[column]
}

// thousands is a number that a spreadsheet with decimal commas writes, and others read otherwise.
var thousands = regexp.MustCompile(`^[1-9]\d{0,2}\.\d{3}$`)

// readCost knows that a spreadsheet which writes semicolons has the comma as its decimal sign.
func (t *table) readCost(e edge, text string) (float64, error) {
	if t.separator != ';' {
		return t.costOf(e, text)
	}
	if thousands.MatchString(text) {
		return 0, errorAt(e.line,
			"the point in %q could mark thousands or decimals; write the number without it, or with a comma", text)
	}
	return t.costOf(e, strings.Replace(text, ",", ".", 1))
}

// checkRest refuses columns that are more likely to be nodes than data about a link.
func (t *table) checkRest(line int, rest []string) error {
	switch {
	case !isEdgeData(rest[0]) && t.separator == spaces:
		return errorAt(line, `%q is not a weight; put a tab, "," or "|" between names that hold spaces`, rest[0])
	case t.headings != nil:
	case !isEdgeData(rest[0]):
		return errorAt(line, "%q is not a weight; head the two columns of nodes with source and target", rest[0])
	case !slices.ContainsFunc(rest, func(field string) bool { return !isNumber(field) }):
		if t.numbers != 0 && t.numbers != len(rest) {
			return errorAt(line, "the rows differ in length, as in an adjacency list; give each link a row")
		}
		t.numbers = len(rest)
	}
	return nil
}

var sections = []string{"nodes", "edges", "links", "vertices", "arcs"}

// checkNames refuses a row that only has the look of a link.
func (t *table) checkNames(line int, fields []string) error {
	for _, column := range t.ends {
		switch name := fields[column]; {
		case t.headings != nil:
		case strings.Trim(name, "<>=~-") == "" || !strings.ContainsFunc(name, isWordy):
			return errorAt(line, "%q is not a node's name; put only the two names in a row, with no sign between them",
				name)
		case strings.HasSuffix(name, ":") && !strings.HasSuffix(name, "::"):
			return errorAt(line,
				"%q looks like a key, as in YAML or an adjacency list; give each link a row with its two nodes", name)
		case column == 0 && len(fields) == 2 && isCount(fields[1]) && slices.Contains(sections, strings.ToLower(name)):
			return errorAt(line, "this row seems to start a section, and an edge list has none; %s", convert)
		}
	}
	return nil
}

func isWordy(r rune) bool { return unicode.In(r, unicode.Letter, unicode.Number, unicode.Symbol) }

// noteFurtherColumns names both readings of rows that start with their own numbers.
func (t *table) noteFurtherColumns(rows []row) {
	numbered := t.headings == nil && len(rows) > 2
	known := 0
	for i, fields := range t.cellsOf(rows).rows {
		numbered = numbered && len(fields) > 2 && (fields[0] == strconv.Itoa(i) || fields[0] == strconv.Itoa(i+1))
		if numbered && t.knows(fields[2]) {
			known++
		}
	}
	switch {
	case numbered && 2*known > len(rows):
		t.say("the first two columns were read as the nodes; if the first only numbers the rows, head them id, source and target")
	case len(t.costKeys) == 0 && t.headings == nil:
		t.note(t.wider, "links whose further columns were ignored")
	}
}

// doubtFirstRow warns of headings in another language, which would be an island of two nodes.
func (t *table) doubtFirstRow() {
	if t.headings != nil || t.edges.count < 2 {
		return
	}
	first := (&unpacker{t.edges.chunks[0]}).edge(t.draft)
	touching := 0
	for e := range t.allEdges() {
		if e.from == first.from || e.from == first.to || e.to == first.from || e.to == first.to {
			touching++
		}
	}
	if len(t.nodes) == 2*t.edges.count && t.edges.count > 2 {
		t.say("no two links share a node, so this may be a list of something else")
	} else if touching == 1 {
		t.notes = append(t.notes, "the first row was read as a link, though no other has its names; if they are headings, make them source and target")
	}
}
