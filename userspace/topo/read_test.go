package topo_test

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/topo"
)

func describe(g *topo.Graph) string {
	var links []string
	for _, l := range g.Links {
		links = append(links, g.Nodes[l.A].Name+"~"+g.Nodes[l.B].Name)
	}
	return strings.Join(links, ", ")
}

const graphML = `<?xml version="1.0" encoding="ISO-8859-1"?>
<graphml><key id="k" for="node" attr.name="Label"/><key id="y" attr.name="Latitude"/><key id="x" attr.name="Longitude"/>
<graph edgedefault="undirected">
<edge source="a" target="b"/><edge source="b" target="a"/><edge source="c" target="c"/><edge source="b" target="c"/>
<node id="a"><data key="k">Le Mans</data><data key="y">48,0</data><data key="x">0.2</data></node>
<node id="b"><data key="k">Le Mans</data></node><node id="c"/>
</graph></graphml>`

func TestFormats(t *testing.T) {
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("Åre|Umeå\r\n")
	for name, c := range map[string]struct{ text, want string }{
		"GraphML": {graphML, "Le Mans~Le Mans#2, Le Mans#2~Le Mans, Le Mans#2~c"},
		"GML": {
			"Creator \"x\"\nGraph [ # two\n node [ id 1 label \"K&#246;ln\" graphics [ a [ b 1 ] ] ]\nnode [ id 2 ] edge [ source 1 target 2 ] ]",
			"Köln~2",
		},
		"directed GML":    {"graph [ directed 1 node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] edge [ source 2 target 1 ] ]", "1~2"},
		"both directions": {"a b 1\nb a 1\n", "a~b"},
		"parallel":        {"a b\na b\n", "a~b, a~b"},
		"CAIDA":           {"# c\n1|2|-1\n2|3|0|bgp\n", "1~2, 2~3"},
		"tabs":            {"Source\tTarget\n\nSan Jose\tEl Paso\n", "San Jose~El Paso"},
		"quotes":          {`"San Jose" Reno {'weight': 2}`, "San Jose~Reno"},
		"byte-order mark": {"\ufeffa b\r\n", "a~b"},
		"UTF-16":          {utf16, "Åre~Umeå"},
		"Windows-1252":    {"K\xf6ln Bonn\n", "Köln~Bonn"},
		"escape codes":    {"a\x1b[2J|b\n", "a [2J~b"},
	} {
		g, err := topo.Parse("f", []byte(c.text))
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if got := describe(g); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestLocationAndNotes(t *testing.T) {
	g, err := topo.Parse("f", []byte(graphML))
	fixture.Check(t, err)
	if at := g.Nodes[0].Location; at == nil || *at != (topo.Location{Lat: 48, Lon: 0.2}) {
		t.Errorf("location %v", at)
	}
	if len(g.Notes) != 4 || g.Notes[1] != "self-loops ignored: 1" {
		t.Errorf("notes %q", g.Notes)
	}
}

func TestRenamingAvoidsNamesInUse(t *testing.T) {
	g, err := topo.Parse("f", []byte(`graph [ node [ id 1 label "x" ] node [ id 2 label "x" ] node [ id 3 label "x#2" ] ]`))
	fixture.Check(t, err)
	if got := g.Names([]int{0, 1, 2}); !slices.Equal(got, []string{"x", "x#3", "x#2"}) {
		t.Errorf("names %q", got)
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"":                                  "f: the topology has no nodes",
		"a b\nc\n":                          "f:2: expected two node names",
		"New York Chicago\n":                `f:1: "Chicago" is not a weight`,
		"\x1f\x8b\x00":                      "f: this is not text",
		"<svg/>":                            "f:1: this XML is not GraphML",
		"<graphml>\n<graph>\n<node id='a'>": "f:3: malformed XML",
		"graph [\nnode [ id 1 ]\nnode [ id 1 ] ]":             `f:3: two nodes have the id "1"`,
		"graph [ node [ id 1 ]\nedge [ source 1 target 2 ] ]": `f:2: a link ends at "2"`,
		"graph [\nnode [ id 1 ":                               "f:2: this list is never closed",
		"graph [ node [ id 1 lat north lon 3 ] ]":             `f:1: "north" is not a number of degrees`,
		"<graphml><graph><node id='a'><edge/></node></graph>": "f:1: this edge stands inside the node",
	} {
		if _, err := topo.Parse("f", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestFindSuggests(t *testing.T) {
	_, err := fixture.Generate(t, "abilene").Find("new yrok")
	if err == nil || !strings.Contains(err.Error(), `did you mean "New York"?`) {
		t.Errorf("got %v", err)
	}
}

func TestCorpusCounts(t *testing.T) {
	path := fixture.Corpus(t, "expected.csv")[0]
	data, err := os.ReadFile(path)
	fixture.Check(t, err)
	rows, err := csv.NewReader(strings.NewReader(string(data))).ReadAll()
	fixture.Check(t, err)
	for _, row := range rows[1:] {
		g := fixture.Read(t, filepath.Join(filepath.Dir(path), row[0]))
		_, components := g.Components()
		got := fmt.Sprint(len(g.Nodes), len(g.Pairs()), components)
		want := strings.Join(row[1:], " ")
		if got != want {
			t.Errorf("%s: got %s, want %s", row[0], got, want)
		}
	}
}

func TestCorpusSlips(t *testing.T) {
	path := fixture.Corpus(t, "slips/expected.csv")[0]
	data, err := os.ReadFile(path)
	fixture.Check(t, err)
	rows, err := csv.NewReader(bytes.NewReader(data)).ReadAll()
	fixture.Check(t, err)
	for _, row := range rows[1:] {
		data, err := os.ReadFile(filepath.Join(filepath.Dir(path), row[0]))
		fixture.Check(t, err)
		g, err := topo.Parse("f", data)
		if err != nil && (row[3] != "yes" || !hasLine.MatchString(err.Error())) {
			t.Errorf("%s: %v", row[0], err)
		}
		if err == nil && fmt.Sprint(len(g.Nodes), len(g.Pairs())) != row[1]+" "+row[2] {
			t.Errorf("%s: %d nodes, and %s", row[0], len(g.Nodes), describe(g))
		}
	}
}
