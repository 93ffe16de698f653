package topo

import (
	"regexp"
	"slices"
	"strings"
)

var (
	punctuation = regexp.MustCompile(`[^a-z0-9]`)
	noise       = regexp.MustCompile(`node|vertex|device|hostname|host|router|switch|name|site|endpoint|end|id$`)
	endHeadings = [][2]string{
		{"source", "target"},
		{"source", "destination"},
		{"source", "dest"},
		{"source", "sink"},
		{"origin", "destination"},
		{"src", "dst"},
		{"src", "dest"},
		{"src", "tgt"},
		{"src", "trg"},
		{"from", "to"},
		{"local", "remote"},
	}
	// These could be the names of two nodes.
	weakHeadings = [][2]string{
		{"1", "2"},
		{"a", "b"},
		{"a", "z"},
		{"u", "v"},
		{"i", "j"},
		{"n1", "n2"},
		{"v1", "v2"},
		{"id1", "id2"},
		{"as1", "as2"},
		{"asn1", "asn2"},
		{"parent", "child"},
		{"tail", "head"},
		{"left", "right"},
		{"first", "second"},
		{"start", ""},
		{"", "neighbor"},
		{"", "neighbour"},
		{"", "peer"},
	}
	// A first column that has one of these holds no node.
	rowHeadings = []string{"", "id", "no", "nr", "num", "number", "index", "idx", "link", "linkid", "edge", "edgeid", "label", "name", "cable"}
)

// preamble finds the headings, and returns the number of rows that come before the links.
func (t *table) preamble(sample []row) (rows int, err error) {
	for i := range min(len(sample), 10) {
		if t.takeHeadings(sample, i) {
			if i == len(sample)-1 {
				return 0, errorAt(sample[i].line, "no links follow these headings")
			}
			t.note(i, "rows above the headings ignored")
			return i + 1, nil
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
	first := split(sample[rows].text, t.separator)
	thirdIsWord := t.separator != spaces && len(first) > 2 && !isEdgeData(first[2])
	below := sample[rows+1:]
	if !thirdIsWord || len(below) == 0 || !all(below, weighted) {
		return rows, nil
	}
	namesALocation := func(heading string) bool { return slices.Contains(locationLike, plain(heading)) }
	if slices.Contains(rowHeadings, plain(first[0])) || slices.ContainsFunc(first[1:3], namesALocation) {
		if err := checkMatrix(t.cellsOf(sample[rows:])); err != nil {
			return 0, err
		}
		return 0, errorAt(sample[rows].line,
			"these headings do not say which columns are a link's two nodes; head those source and target")
	}
	t.say("the first row was taken as column headings, and %q and %q as the nodes", first[0], first[1])
	t.costColumns = first
	return rows + 1, nil
}

// takeHeadings reports whether a row has them.
func (t *table) takeHeadings(sample []row, at int) bool {
	fields := split(sample[at].text, t.separator)
	ends, weak, found := findEnds(fields)
	if !found {
		return false
	}
	// "Router A" is a node, and no heading, if another row names it; and "node1" is, beside "node3".
	stem := strings.TrimRight(plain(fields[ends[0]]), "0123456789")
	for _, other := range sample {
		names := split(other.text, t.separator)
		isAlike := func(name string) bool {
			return weak && len(fields) == 2 && strings.TrimRight(plain(name), "0123456789") == stem
		}
		isHeading := func(name string) bool {
			return name == fields[ends[0]] || name == fields[ends[1]] || isAlike(name)
		}
		if !slices.Equal(names, fields) && slices.ContainsFunc(names, isHeading) {
			return false
		}
	}
	endsInData := len(fields) > 2 && isEdgeData(fields[2]) && isEdgeData(fields[len(fields)-1])
	if weak && (at > 0 && len(fields) == 2 || at == len(sample)-1 || endsInData) {
		return false
	}
	if weak && len(fields) == 2 {
		t.say("the first row was taken as column headings")
	}
	t.headings = fields
	t.costColumns = fields
	t.ends = ends
	return true
}

// areHeadings reports whether a link's two names are the usual headings of a table.
func areHeadings(a, b string) bool {
	return slices.ContainsFunc(endHeadings[:2], func(pair [2]string) bool {
		forwards := strings.EqualFold(a, pair[0]) && strings.EqualFold(b, pair[1])
		backwards := strings.EqualFold(a, pair[1]) && strings.EqualFold(b, pair[0])
		return forwards || backwards
	})
}

func plain(heading string) string { return punctuation.ReplaceAllString(strings.ToLower(heading), "") }

// findEnds returns the columns that a row of headings gives to the two nodes.
func findEnds(fields []string) (ends [2]int, weak, found bool) {
	whole := make([]string, len(fields))
	bare := make([]string, len(fields))
	for i, field := range fields {
		whole[i] = plain(field)
		bare[i] = noise.ReplaceAllString(whole[i], "")
		if whole[i] == "" || whole[i] == "id" || whole[i] == "name" || isNumber(whole[i]) {
			bare[i] = "?"
		}
	}
	for i, pair := range slices.Concat(endHeadings, weakHeadings) {
		a := slices.Index(bare, pair[0])
		b := slices.Index(bare, pair[1])
		// Single letters, with no word such as "node" and no other heading, are names.
		if a < 0 || b < 0 || len(fields) == 2 && len(whole[a]) == 1 {
			continue
		}
		// source_id goes with target_id, and not with target_name.
		if twin := slices.Index(whole, strings.Replace(whole[a], pair[0], pair[1], 1)); twin >= 0 && twin != a {
			b = twin
		}
		return [2]int{a, b}, i >= len(endHeadings), true
	}
	return ends, false, false
}
