package hostsfile

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
)

const (
	beginMark = "# BEGIN spinney"
	endMark   = "# END spinney"
	beginLine = beginMark + ": the network's members; changes to this block are lost\n"
)

// split returns what stands before and after the block. A new block goes at the end, but before a last line
// that has no newline: to add one would change that line for good.
func split(file []byte) (before, after []byte, err error) {
	if bytes.IndexByte(file, 0) >= 0 {
		return nil, nil, errors.New("it is not plain text")
	}
	var begin, end, beginsOn, number, offset int
	for line := range bytes.Lines(file) {
		number++
		mark, _, _ := strings.Cut(strings.TrimSpace(strings.TrimPrefix(string(line), "\ufeff")), ":")
		switch {
		case mark == beginMark && beginsOn == 0:
			begin = offset + bytes.Index(line, []byte(beginMark))
			beginsOn = number
		case mark == endMark && beginsOn > 0 && end == 0:
			end = offset + len(line)
		case mark == beginMark, mark == endMark:
			return nil, nil, fmt.Errorf("line %d has a stray %q; remove it, with any members' lines that belong to it", number, mark)
		}
		offset += len(line)
	}
	switch {
	case beginsOn == 0:
		begin = bytes.LastIndexByte(file, '\n') + 1
		end = begin
	case end == 0:
		return nil, nil, fmt.Errorf("the block that begins on line %d has no %q; add that line where it ends", beginsOn, endMark)
	}
	return file[:begin], file[end:], nil
}

// namesIn returns those that some lines give addresses to, in lower case.
func namesIn(lines []byte) map[string]bool {
	names := map[string]bool{}
	for line := range strings.Lines(strings.ToLower(string(lines))) {
		entry, _, _ := strings.Cut(line, "#")
		for i, name := range strings.Fields(entry) {
			if i > 0 {
				names[strings.TrimSuffix(name, ".")] = true
			}
		}
	}
	return names
}

// blockOf is empty for no hosts.
func blockOf(hosts []Host) []byte {
	if len(hosts) == 0 {
		return nil
	}
	block := []byte(beginLine)
	for _, h := range hosts {
		block = Append(block, strings.ToLower(h.Name), h.IPv4, h.IPv6)
	}
	return append(block, endMark+"\n"...)
}
