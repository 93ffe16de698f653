package topo_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/topo"
)

var (
	tables = map[string]string{
		"Router A,Router B\nRouter B,Router C\n":                 "Router A~Router B, Router B~Router C",
		"src r1\nsrc dst\n":                                      "src~r1, src~dst",
		"source_id,source_name,target_name,target_id\n1,a,b,2\n": "1~2",
		"source,target\na,b\nsource,target\nb,c\n":               "a~b, b~c",
		"sep=;\nOur network;;\n;;\nKm;TARGET;Source\n1,5;b;a\n":  "a~b",
		"Backbone\nNew York,Boston\nBoston,Albany\n":             "New York~Boston, Boston~Albany",
		"Von;Nach;Länge\nKöln;Bonn;25\n":                         "Köln~Bonn",
		`"Washington, DC","The ""Hub""",3`:                       `Washington, DC~The "Hub"`,
		"Washington, DC;19\" rack\n":                             `Washington, DC~19" rack`,
		"Node A,Port A,Node B,Port B\nr1,eth0,r2,eth1\n":         "r1~r2",
		"a\u00a0b,c\nc,a b\n":                                    "a b~c",
		"K\xf6ln,Zürich":                                         "Köln~Zürich",
		"```csv\na,b\n```\n":                                     "a~b",
		"a, b\nb , c\n":                                          "a~b, b~c",
		"a b 1,5\nb c 2,5\n":                                     "a~b, b~c",
		"Reno,+NV1 Elko,+NV2 3\n":                                "Reno,+NV1~Elko,+NV2",
		"source,target\nRack 1,Rack 2\n":                         "Rack 1~Rack 2",
		"a\x00 \x00b\x00":                                        "a~b",
	}
	jsons = map[string]string{
		`{"nodes": [{"name": "1"}, {"name": "2"}, {"name": "0"}], "links": [{"source": "1", "target": "2"}]}`:                            "1~2",
		`{"Edges": [{"source": 1, "target": "b"}], "graph": {"x": [[]]}, "nodes": [{"id": 1, "label": "one"}, {"id": "b"}]}`:             "one~b",
		`{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}`:                                               "b~a",
		`{"directed": true, "nodes": [{"id": [0, 1]}, {"id": 2}], "links": [{"source": [0,1], "target": 2}, {"from": 2, "to": [0, 1]}]}`: "[0,1]~2",
	}
	dots = map[string]string{
		"digraph { a:e0 -> b:e0; b:e1 -> a:e1; b:e0 -> a:e0 }":                  "a~b, b~a",
		"graph { { edge [style=invis]; a -- b; a -- c [style=solid] } b -- c }": "a~c, b~c",
		"/* c */ // d\nGRAPH g { a:eth0 -- \"b c\":eth1:n -- d }":               "a~b c, b c~d",
		"digraph { a -> {b; c} -> d; b -> a; a -> d [style=invis] }":            "a~b, a~c, b~d, c~d",
		"strict graph { subgraph x { a -- b; b -- a } \"a\" -- \"c\\nd\" }":     "a~b, a~c d",
	}
	containerlabs = map[string]string{
		`name: x
topology:
  nodes: {a: {exec: [reboot]}, b: }
  links:
    - endpoints: ["a:e1", "b:ethernet-1/1"]
    - endpoints: ["a:e2", "host:a-e2"]
    - {type: dummy, endpoint: {node: a, interface: d}}
    - endpoints: [{node: b, interface: e3}, {node: a, interface: e3}]`: "a~b, b~a",
	}
)

func TestFormatsAsPeopleBringThem(t *testing.T) {
	for _, examples := range []map[string]string{tables, jsons, dots, containerlabs, {
		`<?xml version="1.0" encoding="ISO-8859-2"?><graphml><graph><node id="` + "\xa3\xf3d\xbc" + `"/><node id="b"/><edge source="b" target="` + "\xa3\xf3d\xbc" + `"/></graph></graphml>`: "b~Łódź",
		"NODES: {a: , b: }\nLinks: [{a: , b: }]": "a~b",
	}} {
		for text, want := range examples {
			if g, err := topo.Parse("f", []byte(text)); err != nil {
				t.Errorf("%q: %v", text, err)
			} else if got := describe(g); got != want {
				t.Errorf("%q: got %s, want %s", text, got, want)
			}
		}
	}
}

func TestPortsAndPositions(t *testing.T) {
	g := fixture.Parse(t, `graph { a [lat="52,5" lon=13]; a:swp1 -- b:swp2 }`)
	if got := fmt.Sprint(*g.Nodes[0].Location, g.Links[0].Ends[0].Interface, g.Links[0].Ends[1].Interface); got != "{52.5 13}swp1swp2" {
		t.Error(got)
	}
	if at := fixture.Parse(t, `{"nodes": [{"id": 1, "pos": [13, 52.5]}], "links": []}`).Nodes[0].Location; *at != (topo.Location{Lat: 52.5, Lon: 13}) {
		t.Error(at)
	}
}

func TestDoubtsAreVoiced(t *testing.T) {
	for text, want := range map[string]string{
		"Von;Nach\na;b\nb;c\n": "if they are headings",
		"Reno,Elko\nreno,Ely":  "differ only in letter case",
		"a b 1\n":              "further columns were ignored",
	} {
		if notes := fixture.Parse(t, text).Notes; len(notes) != 1 || !strings.Contains(notes[0], want) {
			t.Errorf("%q: %q", text, notes)
		}
	}
}

func TestWhatCouldBeMisreadIsRefused(t *testing.T) {
	deep := strings.Repeat("[", 200)
	for text, want := range map[string]string{
		"Rack 1,Rack 2\n":                   "f:1: either the commas or the spaces",
		"a b\t1\nb c\t2\n":                  "f:1: either the tabs or the spaces",
		"r1,eth0,r2,eth1\n":                 `f:1: "r2" is not a weight`,
		"0 1 1\n1 0 0\n1 0 0\n":             "adjacency matrix",
		"1 2 3 4\n2 3 4\n":                  "f:2: the rows differ",
		"a,b\n\"c\nd\",e\n":                 "f:2:",
		"*Vertices 2\n":                     "does not read",
		"%%MatrixMarket matrix\n3 3 1\n1 2": "does not read",
		"PK\x03\x04":                        "save it as CSV",
		"[1, 2]":                            "f:1: this JSON is not node-link data",
		`{"nodes": [{"id": 1}]}`:            "this JSON is not node-link data",
		"{\"nodes\": [\n{\"id\": 1,}]}":     "f:2: not valid JSON",
		"{\"nodes\": [{\"id\": 1}],\n\"links\": [{\"source\": 1, \"target\": 2}]}": `f:2: a link ends at "2"`,
		"graph {\na -- ; }": "f:2: not valid DOT",
		"topology:\n  nodes: {a: , b: }\n  links:\n  - endpoints: [a:e1, be1]": `f:4: the endpoint "be1"`,
		`{"x": ` + deep:                                   "levels of nesting",
		"nodes: " + deep:                                  "levels of nesting",
		"graph " + strings.Repeat("{", 200):               "levels of nesting",
		"graph [ " + strings.Repeat("x [ ", 200):          "levels of nesting",
		"<graphml>" + strings.Repeat("<x>", 200):          "levels of nesting",
		"nodes: #" + strings.Repeat("x", 5<<20):           "may have up to",
		"graph { " + many(3000) + "--" + many(3000) + "}": "5000000 links",
	} {
		if _, err := topo.Parse("f", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %s", text, err, want)
		}
	}
}

func many(nodes int) string {
	var names []string
	for n := range nodes {
		names = append(names, fmt.Sprint(n))
	}
	return "{" + strings.Join(names, " ") + "}"
}
