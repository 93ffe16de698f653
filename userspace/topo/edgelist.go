package topo

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// readEdgeList reads one link a line: two names, then numbers that are ignored.
// The first link fixes the separator: "|", else a tab, else spaces.
func readEdgeList(d *draft, text []byte) error {
	d.directed = true
	var (
		separator string
		line      int
	)
	for row := range strings.Lines(string(text)) {
		line++
		row = strings.TrimSpace(row)
		if row == "" || row[0] == '#' || row[0] == '%' {
			continue
		}
		first := separator == ""
		if first {
			separator = edgeSeparator(row)
		}
		fields := splitEdge(row, separator)
		if len(fields) < 2 || fields[0] == "" || fields[1] == "" {
			return errorAt(line, `expected two node names with spaces, a tab or "|" between them`)
		}
		if first && isHeading(fields) {
			d.notes = append(d.notes, "the first row was taken as column headings")
			continue
		}
		// Text in a third column is more likely the rest of a name than a weight.
		if len(fields) > 2 && separator == " " && !isEdgeData(fields[2]) {
			return errorAt(line, `%q is not a weight; put a tab or "|" between names that hold spaces`, fields[2])
		}
		for _, name := range fields[:2] {
			if _, known := d.byID[name]; known {
				continue
			}
			if err := d.addNode(line, name, nil); err != nil {
				return err
			}
		}
		d.edges = append(d.edges, edge{fields[0], fields[1], line})
	}
	return nil
}

func edgeSeparator(row string) string {
	for _, separator := range []string{"|", "\t"} {
		if strings.Contains(row, separator) {
			return separator
		}
	}
	return " "
}

var spacedField = regexp.MustCompile(`"[^"]*"|\S+`)

func splitEdge(row, separator string) []string {
	var fields []string
	switch {
	case separator != " ":
		fields = strings.Split(row, separator)
	case strings.Contains(row, `"`):
		fields = spacedField.FindAllString(row, -1)
	default:
		return strings.Fields(row)
	}
	for i, field := range fields {
		field = strings.TrimSpace(field)
		if len(field) >= 2 && field[0] == '"' && field[len(field)-1] == '"' {
			field = field[1 : len(field)-1]
		}
		fields[i] = field
	}
	return fields
}

func isHeading(fields []string) bool {
	headings := []string{"source target", "src dst", "from to", "source destination", "fromnodeid tonodeid"}
	return slices.Contains(headings, strings.ToLower(fields[0]+" "+fields[1]))
}

// isEdgeData accepts a weight, NetworkX's attribute dictionary or a comment.
func isEdgeData(field string) bool {
	_, err := strconv.ParseFloat(strings.Replace(field, ",", ".", 1), 64)
	return err == nil || strings.HasPrefix(field, "{") || strings.HasPrefix(field, "#")
}
