package draw_test

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"testing"

	"github.com/spinney-net/spinney/cmd/internal/draw"
	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

type drawn struct {
	width, height float64
	nodes         map[string][2]float64 // by tooltip
	texts         []string
}

// read parses a picture strictly, and takes no element that package draw does not write.
func read(t *testing.T, picture draw.Picture) (d drawn) {
	t.Helper()
	svg, err := picture.SVG()
	fixture.Check(t, err)
	if at := regexp.MustCompile(`(NaN|[+-]Inf)[", ]`).Find(svg); at != nil {
		t.Fatalf("it has the number %s", at)
	}
	d.nodes = map[string][2]float64{}
	for decoder := xml.NewDecoder(bytes.NewReader(svg)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return d
		}
		fixture.Check(t, err)
		e, ok := token.(xml.StartElement)
		number := func(name string) float64 {
			value, _ := strconv.ParseFloat(e.Attr[slices.IndexFunc(e.Attr, func(a xml.Attr) bool { return a.Name.Local == name })].Value, 64)
			return value
		}
		var content struct {
			Title string `xml:"title"`
			Text  string `xml:",chardata"`
		}
		switch e.Name.Local {
		case "svg":
			d.width = number("width")
			d.height = number("height")
		case "circle":
			fixture.Check(t, decoder.DecodeElement(&content, &e))
			d.nodes[content.Title] = [2]float64{number("cx"), number("cy")}
		case "text":
			fixture.Check(t, decoder.DecodeElement(&content, &e))
			d.texts = append(d.texts, content.Text)
		case "title", "rect", "polyline", "polygon", "g":
		default:
			if ok {
				t.Fatalf("there is a <%s>", e.Name.Local)
			}
		}
	}
}

func TestTheMapHasNorthUpAndEveryName(t *testing.T) {
	g := fixture.Generate(t, "abilene")
	d := read(t, draw.Picture{Graph: g})
	seattle := d.nodes["Seattle"]
	houston := d.nodes["Houston"]
	newYork := d.nodes["New York"]
	if seattle[1] >= houston[1] || seattle[0] >= houston[0] || houston[0] >= newYork[0] {
		t.Errorf("%v", d.nodes)
	}
	for _, node := range g.Nodes {
		if !slices.Contains(d.texts, node.Name) {
			t.Errorf("%s has no label", node.Name)
		}
	}
}

func TestTheMapIsNotCutAtThe180thMeridian(t *testing.T) {
	d := read(t, draw.Picture{Graph: fixture.Parse(t,
		"nodes: {a: {location: [0, 170]}, b: {location: [5, -175]}, c: {location: [0, -160]}}")})
	if d.nodes["a"][0] >= d.nodes["b"][0] || d.nodes["b"][0] >= d.nodes["c"][0] {
		t.Errorf("%v", d.nodes)
	}
}

func checkApart(t *testing.T, g *topo.Graph) {
	t.Helper()
	d := read(t, draw.Picture{Graph: g})
	for i, node := range g.Nodes {
		at := d.nodes[node.Name]
		if at[0] <= 0 || at[0] >= d.width || at[1] <= 0 || at[1] >= d.height || d.width > 5000 || d.height > 5000 {
			t.Fatalf("%s is at %v of %v by %v", node.Name, at, d.width, d.height)
		}
		for _, other := range g.Nodes[:i] {
			if math.Hypot(at[0]-d.nodes[other.Name][0], at[1]-d.nodes[other.Name][1]) < 10 {
				t.Fatalf("%s covers %s", node.Name, other.Name)
			}
		}
	}
}

func TestNodesStayApartAndOnThePage(t *testing.T) {
	for _, spec := range []string{"line:1", "line:2", "line:30", "star:200", "ba:200,3", "gnm:40,10"} {
		checkApart(t, fixture.Generate(t, spec))
	}
}

func TestTheZoo(t *testing.T) {
	for _, file := range fixture.Corpus(t, "zoo/*.graphml") {
		if g := fixture.Read(t, file); len(g.Nodes) <= 200 {
			checkApart(t, g)
		}
	}
}

func TestNamesStayText(t *testing.T) {
	const name = `a</text><script>&"`
	p := fixture.Plan(t, fixture.Parse(t, name+"|b\nb|c\nd|e"), plan.Options{Hyperbolic: true})
	for _, layout := range []draw.Layout{draw.Auto, draw.Links, draw.Exact} {
		if d := read(t, draw.Picture{Graph: p.Graph, Title: name, Tree: p.Embedding[0], Disk: p.Disk, Layout: layout}); !slices.Contains(d.texts, name) {
			t.Errorf("%s: %q", layout, d.texts)
		}
	}
}
