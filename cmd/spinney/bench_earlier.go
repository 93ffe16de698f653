package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"golang.org/x/perf/benchfmt"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	largestEarlier = 16 << 20 // bytes; 1,000 rounds of every case take 3 MB
	slowestPacket  = 1e12     // nanoseconds

	// packetBenchmark starts the name that a case has in benchstat's format.
	packetBenchmark = "Packet/case="
)

// parseEarlier returns the cases in what --json or --benchstat has written.
func parseEarlier(path string, data []byte) (cases []benchCase, err error) {
	// An editor or a shell on Windows may have added a byte order mark, or saved it as UTF-16.
	data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	switch text := bytes.TrimSpace(data); {
	case len(text) == 0:
		return nil, fmt.Errorf("%s is empty", path)
	case text[0] == '{':
		cases, err = casesInJSON(path, data)
	default:
		cases, err = casesInBenchstat(path, data)
	}
	if err != nil {
		return nil, err
	}
	if len(cases) == 0 {
		return nil, fmt.Errorf("%s has no per-packet cases; --compare takes what `spinney bench` writes with --json or --benchstat", path)
	}
	return cases, checkEarlier(path, cases)
}

func casesInJSON(path string, data []byte) ([]benchCase, error) {
	var summary struct {
		Cases []benchCase `json:"cases"`
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	err := decoder.Decode(&summary)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, fmt.Errorf("%s is cut short", path)
	}
	if syntax, is := errors.AsType[*json.SyntaxError](err); is {
		return nil, fmt.Errorf("%s:%d: %w", path, lineAt(data, syntax.Offset), err)
	}
	if wrong, is := errors.AsType[*json.UnmarshalTypeError](err); is {
		return nil, fmt.Errorf("%s:%d: %s is not as `spinney bench --json` writes it", path, lineAt(data, wrong.Offset), wrong.Field)
	}
	if end := decoder.InputOffset(); err == nil && len(bytes.TrimSpace(data[end:])) > 0 {
		return nil, fmt.Errorf("%s:%d: more follows the JSON document", path, lineAt(data, end))
	}
	for i, c := range summary.Cases {
		summary.Cases[i].Name = strings.TrimSpace(c.Name)
	}
	return summary.Cases, err
}

func lineAt(data []byte, offset int64) int {
	return 1 + bytes.Count(data[:min(offset, int64(len(data)))], []byte("\n"))
}

func casesInBenchstat(path string, data []byte) (cases []benchCase, err error) {
	places := map[string]int{}
	lastSample := 0 // its line
	reader := benchfmt.NewReader(bytes.NewReader(withoutIndents(data)), path)
	for reader.Scan() {
		name, nanoseconds, err := sampleIn(reader.Result())
		if err != nil {
			return nil, err
		}
		if name == "" {
			continue
		}
		if _, seen := places[name]; !seen {
			places[name] = len(cases)
			cases = append(cases, benchCase{Name: name})
		}
		c := &cases[places[name]]
		c.Samples = append(c.Samples, nanoseconds)
		_, lastSample = reader.Result().Pos()
	}
	if len(cases) == 0 {
		return nil, nil // it is of another kind, even if the reader has met a line too long
	}
	if err := reader.Err(); err != nil {
		return nil, err
	}
	if isCutShort(data, cases, lastSample) {
		return nil, fmt.Errorf("%s is cut short after line %d", path, lastSample)
	}
	for i := range cases {
		cases[i].Nanoseconds = cases[i].Samples.Median()
	}
	return cases, nil
}

// withoutIndents saves the samples that were pasted with one, which the format would take for comments.
func withoutIndents(data []byte) (flush []byte) {
	for line := range bytes.Lines(data) {
		flush = append(flush, bytes.TrimLeft(line, " \t")...)
	}
	return flush
}

// sampleIn returns no name for a line that is not about a per-packet case.
func sampleIn(record benchfmt.Record) (name string, nanoseconds float64, err error) {
	path, line := record.Pos()
	switch record := record.(type) {
	case *benchfmt.SyntaxError:
		return "", 0, fmt.Errorf("%s:%d: the line is damaged or cut short (%s)", path, line, record.Msg)
	case *benchfmt.Result:
		name, isPacket := strings.CutPrefix(record.Name.String(), packetBenchmark)
		if !isPacket {
			return "", 0, nil
		}
		if value := record.Values[0]; value.OrigUnit == "ns/op" {
			return name, value.OrigValue, nil
		}
		return "", 0, fmt.Errorf("%s:%d: the line is damaged or cut short (no time in ns/op)", path, line)
	}
	return "", 0, nil
}

// isCutShort looks for what the format lets pass: the start of a name with nothing
// after it, or a last case with fewer samples than the one before.
func isCutShort(data []byte, cases []benchCase, lastSample int) bool {
	lines := slices.Collect(bytes.Lines(bytes.TrimRight(data, " \t\r\n")))
	if lastSample < len(lines) {
		last := lines[len(lines)-1]
		return last[0] == 'B' && len(bytes.Fields(last)) == 1
	}
	last := len(cases) - 1
	return last > 0 && len(cases[last].Samples) < len(cases[last-1].Samples)
}

func checkEarlier(path string, cases []benchCase) error {
	isNoTime := func(ns float64) bool { return math.IsNaN(ns) || ns <= 0 || ns > slowestPacket }
	seen := map[string]bool{}
	for _, c := range cases {
		switch {
		case c.Name == "":
			return fmt.Errorf("%s has a case with no name", path)
		case seen[c.Name]:
			return fmt.Errorf("%s has the case %q twice", path, c.Name)
		case isNoTime(c.Nanoseconds) || slices.ContainsFunc(c.Samples, isNoTime):
			return fmt.Errorf("%s gives the case %q no time, or an impossible one", path, c.Name)
		case c.Spread < 0 || c.Spread > slowestPacket:
			return fmt.Errorf("%s gives the case %q an impossible spread", path, c.Name)
		}
		seen[c.Name] = true
	}
	return nil
}
