package topo

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// A table is an edge list or a spreadsheet: one link a row.
type table struct {
	*draft
	separator   byte
	ends        [2]int   // columns
	headings    []string // if there are any
	costColumns []string // the headings, also if they do not name the two ends
	costColumn  int
	wider       int // rows with more columns than the two
	numbers     int // in the first row that had several after its names
}

func readTable(d *draft, data []byte) (err error) {
	text, line := string(data), 0
	for row := range strings.Lines(text) {
		if line++; len(row) > maxRow {
			return tooMany(line, "bytes in a row", maxRow)
		}
	}
	var sample []row
	for r := range rowsOf(text) {
		if sample = append(sample, r); len(sample) == sampleRows {
			break
		}
	}
	t := table{draft: d, ends: [2]int{0, 1}}
	if t.separator, err = separatorOf(sample); err != nil || sample == nil {
		return err
	}
	if t.isMatrix(sample) {
		return errorAt(sample[0].line, "this looks like an adjacency matrix; list its links instead")
	}
	d.directed = true
	skip := t.preamble(sample)
	for r := range rowsOf(text) {
		if skip--; skip < 0 {
			if err := t.link(r); err != nil {
				return err
			}
		}
	}
	if d.costKey == "" {
		d.note(t.wider, "links whose further columns were ignored")
	} else if at := t.costColumn; at > 0 && at < len(t.costColumns) && !strings.EqualFold(t.costColumns[at], d.costKey) {
		d.notes = append(d.notes, fmt.Sprintf("the weights were taken from the third column, %q", t.costColumns[at]))
	}
	d.noteCaseTwins()
	t.doubtFirstRow()
	return nil
}

var (
	punctuation = regexp.MustCompile(`[^a-z0-9]`)
	noise       = regexp.MustCompile(`node|device|host|router|name|site|end|id$`)
	endHeadings = [][2]string{
		{"source", "target"}, {"source", "destination"}, {"source", "dest"}, {"src", "dst"}, {"src", "dest"}, {"from", "to"}, {"local", "remote"},
	}
	// These are headings only with a word such as "node": alone they are likely names.
	shortHeadings = [][2]string{{"a", "b"}, {"a", "z"}}
)

// preamble finds the headings, and returns the number of rows that come before the links.
func (t *table) preamble(sample []row) (rows int) {
	for i, r := range sample[:min(len(sample), 10)] {
		fields := split(r.text, t.separator)
		ends, found := findEnds(fields)
		// "Router A" is a node, and no heading, if another row names it.
		if found && all(sample, func(other row) bool {
			names := split(other.text, t.separator)
			return slices.Equal(names, fields) || !slices.Contains(names, fields[ends[0]]) && !slices.Contains(names, fields[ends[1]])
		}) {
			t.headings, t.ends = fields, ends
			t.costColumns = fields
			t.note(i, "rows above the headings ignored")
			return i + 1
		}
	}
	for t.separator != spaces && rows < len(sample)-1 && len(split(sample[rows].text, t.separator)) == 1 {
		rows++
	}
	t.note(rows, "rows at the top taken as a title")
	// Words above a column of numbers can only be headings.
	weighted := func(r row) bool {
		fields := split(r.text, t.separator)
		return len(fields) > 2 && isNumber(fields[2])
	}
	if first := split(sample[rows].text, t.separator); t.separator != spaces && len(first) > 2 && !isEdgeData(first[2]) && len(sample) > rows+1 && all(sample[rows+1:], weighted) {
		t.notes = append(t.notes, "the first row was taken as column headings")
		t.costColumns = first
		return rows + 1
	}
	return rows
}

// findEnds returns the columns that a row of headings gives to the two nodes.
func findEnds(fields []string) (ends [2]int, found bool) {
	whole, bare := make([]string, len(fields)), make([]string, len(fields))
	for i, field := range fields {
		whole[i] = punctuation.ReplaceAllString(strings.ToLower(field), "")
		bare[i] = noise.ReplaceAllString(whole[i], "")
	}
	for i, pair := range slices.Concat(endHeadings, shortHeadings) {
		a, b := slices.Index(bare, pair[0]), slices.Index(bare, pair[1])
		if a >= 0 && b >= 0 && (i < len(endHeadings) || whole[a] != bare[a] && strings.Contains(fields[a], " ")) {
			// source_id goes with target_id, and not with target_name.
			if twin := slices.Index(whole, strings.Replace(whole[a], pair[0], pair[1], 1)); twin >= 0 {
				b = twin
			}
			return [2]int{a, b}, true
		}
	}
	return ends, false
}

func (t *table) isMatrix(sample []row) bool {
	return len(sample) > 2 && all(sample, func(r row) bool {
		fields := split(r.text, t.separator)
		return len(fields) >= len(sample) && !slices.ContainsFunc(fields, func(field string) bool { return strings.Trim(field, "0.") != "" && field != "1" })
	})
}

func (t *table) link(r row) (err error) {
	fields := split(r.text, t.separator)
	if slices.Equal(fields, t.headings) { // again, where files were joined
		return nil
	}
	if len(fields) <= max(t.ends[0], t.ends[1]) || fields[t.ends[0]] == "" || fields[t.ends[1]] == "" {
		return errorAt(r.line, `expected two node names, with spaces, a tab, ",", ";" or "|" between them`)
	}
	if len(fields) > 2 {
		if err := t.checkRest(r.line, fields[2:]); err != nil {
			return err
		}
		t.wider++
	}
	a, b := cleanName(fields[t.ends[0]]), cleanName(fields[t.ends[1]])
	if strings.HasPrefix(a, `"`) && strings.Count(a, `"`) == 1 || strings.HasPrefix(b, `"`) && strings.Count(b, `"`) == 1 {
		return errorAt(r.line, "a quote is not closed on its line")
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
		return 0, errorAt(e.line, "the point in %q could mark thousands or decimals; write the number without it, or with a comma", text)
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

// doubtFirstRow warns of headings in another language, which would be an island of two nodes.
func (t *table) doubtFirstRow() {
	if t.headings != nil || t.edges.count < 3 {
		return
	}
	first, touching := t.edges.chunks[0][0], 0
	for e := range t.edges.all() {
		if e.from == first.from || e.from == first.to || e.to == first.from || e.to == first.to {
			touching++
		}
	}
	if touching == 1 {
		t.notes = append(t.notes, "the first row was read as a link, though no other has its names; if they are headings, make them source and target")
	}
}
