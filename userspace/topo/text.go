package topo

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

var binaryFormats = map[string]string{
	"PK\x03\x04":       "a zip archive or a spreadsheet; unpack it, or save it as CSV",
	"\xd0\xcf\x11\xe0": "an old spreadsheet; save it as CSV",
	"BZh9":             "packed with bzip2; unpack it, or use gzip",
	"\xfd7zXZ":         "packed with xz; unpack it, or use gzip",
	"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip",
	"%PDF":             "a PDF",
}

var declaredEncoding = regexp.MustCompile(`\A\s*<\?xml[^>]*encoding=["']([\w-]+)`)

// decode returns the file as UTF-8 with Unix line ends.
func (d *draft) decode(data []byte) ([]byte, error) {
	for magic, what := range binaryFormats {
		if bytes.HasPrefix(data, []byte(magic)) {
			return nil, errors.New("this is " + what)
		}
	}
	unmarked := encoding.Nop
	if len(data) >= 4 && data[0] != 0 && data[1] == 0 && data[3] == 0 { // UTF-16 with no byte-order mark
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	} else if len(data) >= 4 && data[0] == 0 && data[1] != 0 && data[2] == 0 {
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(unmarked.NewDecoder()), data)
	if err == nil && !utf8.Valid(text) {
		text, err = d.fromCodePage(text)
	}
	if err != nil {
		return nil, fmt.Errorf("decoding the text: %w", err)
	}
	if bytes.IndexByte(text, 0) >= 0 {
		return nil, errors.New("this is not text; unpack it, or save it as UTF-8")
	}
	if bytes.IndexByte(text, '\r') >= 0 {
		text = bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	}
	text = bytes.TrimRight(text, "\x1a")      // DOS's end of file
	if bytes.HasPrefix(text, []byte("```")) { // pasted from Markdown; the lines keep their numbers
		text = bytes.TrimSuffix(bytes.TrimRight(text[max(0, bytes.IndexByte(text, '\n')):], "\n"), []byte("```"))
	}
	return text, nil
}

func (d *draft) fromCodePage(text []byte) (decoded []byte, err error) {
	if name := declaredEncoding.FindSubmatch(text[:min(len(text), 200)]); name != nil {
		if declared, err := htmlindex.Get(string(name[1])); err == nil && declared != unicode.UTF8 {
			return declared.NewDecoder().Bytes(text)
		}
	}
	d.notes = append(d.notes,
		"bytes that are not UTF-8 were read as Windows-1252; save it as UTF-8 if names look wrong")
	for decoded = make([]byte, 0, len(text)); len(text) > 0; {
		r, size := utf8.DecodeRune(text)
		if size == 1 {
			r = charmap.Windows1252.DecodeByte(text[0])
		}
		decoded = utf8.AppendRune(decoded, r)
		text = text[size:]
	}
	return decoded, nil
}
