package netkey

import (
	"regexp"
	"strings"
	"unicode"

	encodings "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

var (
	lineEnd   = regexp.MustCompile(`\r+\n|\r`)
	mailQuote = regexp.MustCompile(`(?m)^(> ?)+`)
	fence     = regexp.MustCompile("(?m)^ *(```|~~~)[a-zA-Z]* *$")
)

// tidy undoes what mail, chat and editors do to text. It keeps the numbers of the lines. None of
// the characters that it changes can be part of a key.
func tidy(text string) string {
	text = strings.Map(plainCharacter, lineEnd.ReplaceAllString(text, "\n"))
	return fence.ReplaceAllString(mailQuote.ReplaceAllString(text, ""), "")
}

func plainCharacter(r rune) rune {
	switch {
	case unicode.Is(unicode.Cf, r): // which cannot be seen, like a byte order mark
		return -1
	case unicode.Is(unicode.Zs, r), r == '\t':
		return ' '
	case unicode.Is(unicode.Pd, r), r == '•':
		return '-'
	case strings.ContainsRune("“”„", r):
		return '"'
	default:
		return r
	}
}

// textOf also reads UTF-16, which some editors write, if it starts with a byte order mark.
func textOf(data []byte) string {
	text, _, err := transform.Bytes(encodings.BOMOverride(encodings.UTF8.NewDecoder()), data)
	if err != nil {
		return string(data)
	}
	return string(text)
}
