// Package study runs sets of experiments, and lays their results out as one page.
package study

import (
	"bytes"
	_ "embed" // for the template
	"fmt"
	"html/template"

	"github.com/spinney-net/spinney/cmd/internal/draw"
)

// A Page is a report.
type Page struct {
	Title    string    `json:"title"`
	Text     string    `json:"text"`
	Sections []Section `json:"sections"`
}

// A Section is one set of experiments.
type Section struct {
	Title  string       `json:"title"`
	Text   string       `json:"text"`
	Table  [][]string   `json:"table,omitempty"` // whose first row is the headings
	Charts []draw.Chart `json:"charts,omitempty"`

	Picture []byte `json:"-"` // from package draw
}

func (s *Section) row(cells ...string) { s.Table = append(s.Table, cells) }

// compare adds a row that sets what was measured beside what a paper says.
func (s *Section) compare(figure, published, format string, measured ...any) {
	if s.Table == nil {
		s.row("Figure", "Published", "Here")
	}
	s.row(figure, published, fmt.Sprintf(format, measured...))
}

func (s *Section) chart(title, x, y string, series ...draw.Series) {
	s.Charts = append(s.Charts, draw.Chart{Title: title, X: x, Y: y, Series: series})
}

func (s *Section) stretchChart(title string, distributions ...draw.Series) {
	s.chart(title, "stretch", "% of packets with no more", distributions...)
}

//go:embed page.html
var pageTemplate string

// HTML returns the page, which needs no other file and runs no script.
func (p *Page) HTML() ([]byte, error) {
	// Package draw escapes every name itself.
	inline := func(svg []byte) template.HTML { return template.HTML(svg) }
	t, err := template.New("page").Funcs(template.FuncMap{"inline": inline}).Parse(pageTemplate)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	err = t.Execute(&out, p)
	return out.Bytes(), err
}
