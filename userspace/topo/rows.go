package topo

import (
	"iter"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// How many rows decide how a table is read, and whether it is an edge list at all.
const (
	sampleRows = 50
	headRows   = 2000
)

// A row is a line that is neither blank nor a comment, or several if a cell in quotes runs on.
type row struct {
	line int
	text string
}

func rowsOf(text string) iter.Seq[row] {
	return func(yield func(row) bool) {
		for line := 1; text != ""; {
			r := row{line, firstRow(text)}
			text = text[min(len(text), len(r.text)+1):]
			line += 1 + strings.Count(r.text, "\n")
			if !isComment(r.text) && strings.Trim(r.text, ",;|\"\t \u00a0") != "" && !yield(r) {
				return
			}
		}
	}
}

func isComment(text string) bool {
	text = strings.TrimSpace(text)
	return strings.HasPrefix(text, "#") || strings.HasPrefix(text, "%") || strings.HasPrefix(text, "//")
}

// quotedCell returns the length of one as RFC 4180 has it, with what parts it from the next, or 0.
func quotedCell(text string) int {
	end := 0
	for strings.HasPrefix(text[end:], `"`) { // a quote that is doubled starts the next piece
		length := strings.IndexByte(text[end+1:], '"')
		if length < 0 {
			return 0
		}
		end += length + 2
	}
	rest := strings.TrimLeft(text[end:], " ")
	if end == 0 || rest != "" && strings.IndexByte(",;|\t\n", rest[0]) < 0 {
		return 0
	}
	return min(len(text), len(text)-len(rest)+1)
}

// leavesOpen reports whether a field's one quote opens it, and was not written doubled as part of a name.
func (r row) leavesOpen(field string) bool {
	opens := strings.HasPrefix(field, `"`) && strings.Count(field, `"`) == 1
	return opens && !strings.Contains(r.text, `""`+field)
}

// firstRow ends at the first line break that is not in such a cell.
func firstRow(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	if !strings.Contains(line, `"`) || isComment(line) {
		return line
	}
	at := 0
	for at < len(text) && at <= maxRow {
		at += len(text[at:]) - len(strings.TrimLeft(text[at:], " "))
		length := quotedCell(text[at:min(len(text), at+maxRow)])
		if length == 0 {
			length = 1 + strings.IndexAny(text[at:], ",;|\t\n")
		}
		if length == 0 {
			break
		}
		at += length
		if text[at-1] == '\n' {
			return text[:at-1]
		}
	}
	return text
}

const spaces = ' '

var (
	quotedText  = regexp.MustCompile(`"[^"]*"`)
	spacedField = regexp.MustCompile(`(?:"[^"]*"|\S)+`)
)

// separatorOf picks the first of "|", tab, ";" and "," that half the rows have, or else spaces.
func separatorOf(sample []row) (byte, error) {
	for _, separator := range []byte("|\t;,") {
		having := slices.DeleteFunc(slices.Clone(sample), func(r row) bool {
			return strings.IndexByte(quotedText.ReplaceAllString(strings.TrimSpace(r.text), ""), separator) < 0
		})
		if len(having) == 0 || 2*len(having) < len(sample) {
			continue
		}
		// Commas also stand in names and weights, in lists that spaces separate.
		weighted := func(r row) bool {
			fields := split(r.text, spaces)
			return len(fields) > 2 && isEdgeData(fields[2])
		}
		if separator == '\t' && all(sample, func(r row) bool { return weighted(r) && len(split(r.text, '\t')) == 2 }) {
			return 0, errorAt(sample[0].line,
				"either the tabs or the spaces could separate the names; use one of them, or quote the names")
		}
		if separator != ',' || !all(having, weighted) {
			return separator, nil
		}
		if all(sample, func(r row) bool {
			fields := split(r.text, ',')
			return len(fields) >= 2 && len(strings.Fields(fields[0])) < 3 && (len(fields) == 2 || isEdgeData(fields[2]))
		}) {
			return 0, errorAt(sample[0].line, "either the commas or the spaces could separate the names; quote them, or start with the headings source,target")
		}
	}
	return spaces, nil
}

func all(rows []row, holds func(row) bool) bool {
	return !slices.ContainsFunc(rows, func(r row) bool { return !holds(r) })
}

// split returns a row's fields, unquoted and trimmed, without empty ones at the end.
func split(text string, separator byte) (fields []string) {
	if separator == spaces && !strings.Contains(text, `"`) {
		return strings.Fields(text)
	}
	if separator == spaces {
		fields = spacedField.FindAllString(text, -1)
	} else {
		start := 0
		quoted := false
		for i := range len(text) {
			// A quote counts only in a field that starts with one: 19" is a name.
			if text[i] == '"' && strings.HasPrefix(strings.TrimLeft(text[start:], " "), `"`) {
				quoted = !quoted
			} else if text[i] == separator && !quoted {
				fields = append(fields, text[start:i])
				start = i + 1
			}
		}
		fields = append(fields, text[start:])
	}
	for i, field := range fields {
		field = strings.TrimSpace(field)
		if len(field) >= 2 && field[0] == '"' && field[len(field)-1] == '"' {
			field = strings.TrimSpace(strings.ReplaceAll(field[1:len(field)-1], `""`, `"`))
		}
		fields[i] = field
	}
	for len(fields) > 0 && fields[len(fields)-1] == "" {
		fields = fields[:len(fields)-1]
	}
	return fields
}

func isNumber(field string) bool {
	_, err := strconv.ParseFloat(strings.Replace(field, ",", ".", 1), 64)
	return err == nil
}

// isEdgeData accepts a weight, NetworkX's attribute dictionary or a comment.
func isEdgeData(field string) bool {
	return field == "" || field[0] == '{' || field[0] == '#' || isNumber(field)
}
