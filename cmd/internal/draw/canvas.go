package draw

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"math/cmplx"
	"strings"
)

// Colours that stay apart for colour-blind readers (Okabe and Ito).
const (
	blue      = "#0072b2"
	vermilion = "#d55e00"
	green     = "#009e73"
	purple    = "#cc79a7"
	orange    = "#e69f00"
	sky       = "#56b4e9"
	ink       = "#222"
	grey      = "#9aa0a6"
	pale      = "#e3e5e8"
)

// A canvas collects SVG. A point is a complex number, with the imaginary part downwards.
type canvas struct{ bytes.Buffer }

func (c *canvas) printf(format string, args ...any) { c.Write(fmt.Appendf(nil, format, args...)) }

// A pen is the look of a line.
type pen struct {
	colour string
	width  float64
	dashed bool
}

func (p pen) String() string {
	text := fmt.Sprintf(`fill="none" stroke="%s" stroke-width="%g"`, p.colour, p.width)
	if p.dashed {
		text += ` stroke-dasharray="5 6"`
	}
	return text
}

func escape(text string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(text)) // a Builder cannot fail
	return b.String()
}

func xy(at complex128) string { return fmt.Sprintf("%.1f,%.1f", real(at), imag(at)) }

func unit(direction complex128) complex128 { return cmplx.Rect(1, cmplx.Phase(direction)) }

func scaled(z complex128, factor float64) complex128 { return z * complex(factor, 0) }

func (c *canvas) line(p pen, points ...complex128) {
	c.WriteString(`<polyline points="`)
	for _, at := range points {
		c.WriteString(xy(at) + " ")
	}
	c.printf("\" %v/>\n", p)
}

func (c *canvas) arrowhead(colour string, at, direction complex128) {
	d := unit(direction)
	c.printf("<polygon points=\"%s %s %s\" fill=\"%s\"/>\n", xy(at+d*7), xy(at+d*(-5+5.5i)), xy(at+d*(-5-5.5i)), colour)
}

func (c *canvas) cross(at complex128) {
	for _, p := range []pen{{colour: "white", width: 7}, {colour: ink, width: 3}} {
		c.line(p, at-7-7i, at+7+7i)
		c.line(p, at-7+7i, at+7-7i)
	}
}

func (c *canvas) circle(at complex128, radius float64, fill, stroke, tooltip string) {
	c.printf(`<circle cx="%.1f" cy="%.1f" r="%.1f" fill="%s" stroke="%s" stroke-width="1.3"><title>%s</title></circle>`+"\n",
		real(at), imag(at), radius, fill, stroke, escape(tooltip))
}

// text has a white edge, so that it can be read across a line. It is anchored at
// its start, middle or end, and half-way up.
func (c *canvas) text(at complex128, size float64, anchor, text string) {
	c.printf(`<text x="%.1f" y="%.1f" font-size="%g" text-anchor="%s" stroke="white" stroke-width="3" paint-order="stroke">%s</text>`+"\n",
		real(at), imag(at)+0.35*size, size, anchor, escape(text))
}

// textWidth is an estimate that errs on the wide side.
func textWidth(text string, size float64) (width float64) {
	for _, r := range text {
		width += 0.6 * size
		if r >= 0x2e80 { // the East Asian scripts
			width += 0.4 * size
		}
	}
	return width
}

// A key is an entry of a legend.
type key struct {
	label  string
	sample func(at complex128)
}

func (c *canvas) lineKey(label string, p pen) key {
	return key{label, func(at complex128) { c.line(p, at-11, at+11) }}
}

// legend sets keys in rows, and returns the height that they take.
func (c *canvas) legend(from complex128, width float64, keys []key) (height float64) {
	const size, row = 12, 20
	x := 0.0
	for _, k := range keys {
		needed := 48 + textWidth(k.label, size)
		if x > 0 && x+needed > width {
			x = 0
			height += row
		}
		k.sample(from + complex(x+11, height))
		c.text(from+complex(x+28, height), size, "start", k.label)
		x += needed
	}
	return height + row
}

func (c *canvas) document(width, height float64, title string) []byte {
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%.0f" height="%.0f" viewBox="0 0 %.0[1]f %.0[2]f" role="img" `+
		`font-family="Helvetica, Arial, sans-serif" fill="%s" stroke-linecap="round" stroke-linejoin="round">
<title>%s</title>
<rect width="100%%" height="100%%" fill="white"/>
%s</svg>
`, width, height, ink, escape(title), c.Bytes())
}
