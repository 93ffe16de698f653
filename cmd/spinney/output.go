package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"golang.org/x/term"
)

func (e *env) warn(format string, args ...any) {
	_, _ = fmt.Fprintln(e.stderr, "spinney:", plain(fmt.Sprintf(format, args...)))
}

// fail gives the reason for an exit. With --json that is also the document, if there is no other.
func (e *env) fail(format string, args ...any) {
	e.warn(format, args...)
	if e.json && !e.reported {
		_ = report(e, map[string]string{"error": fmt.Sprintf(format, args...)}, nil) // it has been said once
	}
}

// report writes a command's result: the document with --json, or else a table.
func report[T any](e *env, document T, describe func(t *table)) error {
	e.reported = true
	if e.json {
		encoder := json.NewEncoder(e.stdout)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		return encoder.Encode(document)
	}
	return writeTable(e.stdout, describe)
}

// A table lines up the cells of neighbouring rows.
type table struct{ w *tabwriter.Writer }

func writeTable(w io.Writer, describe func(t *table)) error {
	whole := bufio.NewWriter(w) // or each cell would be a write, which a pipe's reader may see alone
	t := &table{tabwriter.NewWriter(whole, 0, 0, 2, ' ', 0)}
	describe(t)
	return cmp.Or(t.w.Flush(), whole.Flush())
}

func (t *table) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = fmt.Sprint(cell)
	}
	t.texts(texts)
}

func (t *table) texts(cells []string) {
	safe := make([]string, len(cells))
	for i, cell := range cells {
		safe[i] = plain(cell)
	}
	_, _ = fmt.Fprintln(t.w, strings.Join(safe, "\t")) // Flush reports a failure
}

func (t *table) line(format string, args ...any) { t.row(fmt.Sprintf(format, args...)) }

// plain spells out control characters, so that a name cannot steer the terminal.
func plain(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsControl(r) {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// count gives "1 node" or "2 nodes".
func count[N int | uint64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// progress returns a function that draws a bar on a terminal, once the work has
// taken long enough to need one, and a function that removes it.
func (e *env) progress(what string) (update func(done, total int), finish func()) {
	file, isFile := e.stderr.(*os.File)
	if !isFile || !term.IsTerminal(int(file.Fd())) {
		return func(int, int) {}, func() {}
	}
	bar := &lateBar{file: file, what: what}
	// The first step may itself be long, so the bar does not wait for an update.
	timer := time.AfterFunc(time.Second/2, bar.show)
	return bar.update, func() {
		timer.Stop()
		bar.finish()
	}
}
