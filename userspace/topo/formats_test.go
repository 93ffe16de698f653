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
		"Router A,Router B\nRouter B,Router C\n":                  "Router A~Router B, Router B~Router C",
		"src r1\nsrc dst\n":                                       "src~r1, src~dst",
		"source_id,source_name,target_name,target_id\n1,a,b,2\n":  "1~2",
		"source,target\na,b\nsource,target\nb,c\n":                "a~b, b~c",
		"sep=;\nOur network;;\n;;\nKm;TARGET;Source\n1,5;b;a\n":   "a~b",
		"Backbone\nNew York,Boston\nBoston,Albany\n":              "New York~Boston, Boston~Albany",
		"Von;Nach;Länge\nKöln;Bonn;25\n":                          "Köln~Bonn",
		`"Washington, DC","The ""Hub""",3`:                        `Washington, DC~The "Hub"`,
		"Washington, DC;19\" rack\n":                              `Washington, DC~19" rack`,
		"Node A,Port A,Node B,Port B\nr1,eth0,r2,eth1\n":          "r1~r2",
		"a\u00a0b,c\nc,a b\n":                                     "a b~c",
		"K\xf6ln,Zürich":                                          "Köln~Zürich",
		"```csv\na,b\n```\n":                                      "a~b",
		"a, b\nb , c\n":                                           "a~b, b~c",
		"a b 1,5\nb c 2,5\n":                                      "a~b, b~c",
		"Reno,+NV1 Elko,+NV2 3\n":                                 "Reno,+NV1~Elko,+NV2",
		"source,target\nRack 1,Rack 2\n":                          "Rack 1~Rack 2",
		"id,node1,node2\n1,10,20\n2,20,30\n":                      "10~20, 20~30",
		"link;device_b;device_a;km\nl1;q;p;3\n":                   "p~q",
		"node1 node2\nnode3 node4\n":                              "node1~node2, node3~node4",
		"u,v,w\n1,2,3\n":                                          "1~2",
		"source,note,target\np,\"one\n\n# two, \"\"x\"\"\n\",q\n": "p~q",
		"3 2\n0 1\n1 2\n":                                         "0~1, 1~2",
		"fe80::1 2001:db8::\n":                                    "fe80::1~2001:db8::",
		"a\x00 \x00b\x00":                                         "a~b",
	}
	jsons = map[string]string{
		`{"links": [{"source": 0, "target": 1}, [1, "x"]]}`:                                                                            "0~1, 1~x",
		`{"nodes": [{"id": 0, "lat": NaN, "lon": -Infinity, "name": "NaN"}], "links": [{"source": 0, "target": "gw"}]}`:                "NaN~gw",
		`{"nodes": [{"node_id": "a1", "hostname": "roof"}, {"node_id": "a2"}], "links": [{"source": "a1", "target": "a2"}]}`:           "roof~a2",
		`{"batadv": {"nodes": [{"id": "aa"}, {"id": "bb"}], "links": [{"source": 1, "target": 0, "tq": 1.2}]}}`:                        "bb~aa",
		`{"elements": {"nodes": [{"data": {"id": "a"}}, {"data": {"id": "b"}}], "edges": [{"data": {"source": "a", "target": "b"}}]}}`: "a~b",
		`{"graph": {"nodes": {"a": {}, "b": {"label": "B"}}, "edges": [{"source": "a", "target": "b"}]}}`:                              "a~B",
		`{"collection": [{"type": "NetworkGraph", "nodes": [{"id": "a", "local_addresses": ["a2"]}, {"id": "b"}],
			"links": [{"source": "a2", "target": "b"}, {"source": "b", "target": "a"}]}]}`: "a~b",
		`{"nodes": [{"name": "1"}, {"name": "2"}, {"name": "0"}], "links": [{"source": "1", "target": "2"}]}`:                            "1~2",
		`{"Edges": [{"source": 1, "target": "b"}], "graph": {"x": [[]]}, "nodes": [{"id": 1, "label": "one"}, {"id": "b"}]}`:             "one~b",
		`{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}`:                                               "b~a",
		`{"directed": true, "nodes": [{"id": [0, 1]}, {"id": 2}], "links": [{"source": [0,1], "target": 2}, {"from": 2, "to": [0, 1]}]}`: "[0,1]~2",
	}
	dots = map[string]string{
		"graph { a, b -- {c, d} [color=red, x=1; y=<<b>z</b>>][] }":                        "a~c, a~d, b~c, b~d",
		"# 1 \"x\"\ngraph\n{ rankdir=LR; node [a=b] \"a\" + \"b\" -- -1.5 -- é }":          "ab~-1.5, -1.5~é",
		"graph { subgraph s { a } subgraph s { b } -- c; a -- d [key=1]; d -- a [key=1] }": "a~c, b~c, a~d",
		"digraph { a:e0 -> b:e0; b:e1 -> a:e1; b:e0 -> a:e0 }":                             "a~b, b~a",
		"graph { { edge [style=invis]; a -- b; a -- c [style=solid] } b -- c }":            "a~c, b~c",
		"/* c */ // d\nGRAPH g { a:eth0 -- \"b c\":eth1:n -- d }":                          "a~b c, b c~d",
		"digraph { a -> {b; c} -> d; b -> a; a -> d [style=invis] }":                       "a~b, a~c, b~d, c~d",
		"strict graph { subgraph x { a -- b; b -- a } \"a\" -- \"c\\nd\" }":                "a~b, a~c d",
	}
	repetitas = map[string]string{
		"NODES 2\nlabel x y\np 4.9 52.4\nq 0.0 0.0\n\nEDGES 2\nlabel src dest weight bw delay\ne0 0 1 10 1000 3\ne1 1 0 10 1000 3\n": "p~q",
	}
	graphMLs = map[string]string{
		`<graphml xmlns:y="y"><graph><node id="g"><data key="d"><y:GroupNode><y:NodeLabel>site</y:NodeLabel></y:GroupNode></data><graph>
			<node id="g::a"><data key="d"><y:SVGNode><y:NodeLabel/><y:NodeLabel>router<y:LabelModel/></y:NodeLabel></y:SVGNode></data></node>
			<node id="g::b"><data key="d"><y:Label><y:Label.Text><![CDATA[switch]]></y:Label.Text></y:Label></data></node>
			<edge source="g::a" target="g::b"/></graph></node></graph></graphml>`: "router~switch",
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
	for _, examples := range []map[string]string{tables, jsons, dots, containerlabs, repetitas, graphMLs, {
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
		"Von;Nach\na;b\nb;c\n":                              "if they are headings",
		"Reno,Elko\nreno,Elko":                              "differ only in letter case",
		"a b\nb a\na b\nb a\n":                              "repeat another",
		"1 2\n3 4\n5 6\n":                                   "no two links share a node",
		"1,2,3\n2,3,1\n3,1,1\n":                             "only numbers the rows",
		"3 3\n1 2\n2 3\n3 1\n":                              "could be the counts",
		"nodes: {a: , b: }":                                 "2 nodes and no links",
		"graph { a [pos=\"1,2\"]; b [pos=\"3,4\"] a -- b }": `"pos", which gave them no location`,
		"graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 metric 4 ] ]": "--cost metric",
		"a b 1\n": "further columns were ignored",
	} {
		if notes := fixture.Parse(t, text).Notes; strings.Count(strings.Join(notes, "\n"), want) != 1 {
			t.Errorf("%q: %q", text, notes)
		}
	}
}

func TestWhatCouldBeMisreadIsRefused(t *testing.T) {
	deep := strings.Repeat("[", 200)
	for text, want := range map[string]string{
		"Rack 1,Rack 2\n":                     "f:1: either the commas or the spaces",
		"a b\t1\nb c\t2\n":                    "f:1: either the tabs or the spaces",
		"r1,eth0,r2,eth1\n":                   `f:1: "r2" is not a weight`,
		"0 1 1\n1 0 0\n1 0 0\n":               "adjacency matrix",
		"1 2 3 4\n2 3 4\n":                    "f:2: the rows differ",
		"a,b\n\"c\nd,e\n":                     "f:2:",
		";p;q;r\np;0;1;0\nq;1;0;1\nr;0;1;0\n": "adjacency matrix",
		"p q r\n0 5 0\n5 0 2\n0 2 0\n":        "adjacency matrix",
		"p,0,5,0\nq,5,0,2\nr,0,2,0\n":         "adjacency matrix",
		"0 1 3\n1 0 2\n2 1 3\n3 0 2\n":        "adjacency list",
		"4 4\n2 4\n1 3\n2 4\n1 3\n":           "METIS",
		"1 one\n2 two\n#\n1 2\n":              "f:3: the rows above seem to be nodes",
		"nodes 2\nedges 1\n1 2\n":             "f:1: this row seems to start a section",
		"c x\np edge 2 1\ne 1 2\n":            "DIMACS",
		"1 @A,+X + bb (1) -> <2> =r r0\n":     "Rocketfuel",
		"1 -> 2\n":                            `f:1: "->" is not a node's name`,
		"1: 2\n2: 3\n":                        "f:1:",
		"ams,52.3,4.9\nfra,50.1,8.6\n":        "nodes with coordinates",
		"id,x,y\n1,10,20\n2,20,30\n":          "f:1: these headings do not say",
		"- a\n- b\n":                          "a list in YAML",
		"services:\n  a:\n":                   "f:1: with the key \"services\" this seems to be YAML for Docker Compose",
		"nodes: [a, b]\nlinks: [a-b]\n":       "netlab",
		"nodes:\n\u00a0 a:\n":                 "f:2: this line has a no-break space",
		"topology:\n  nodes: {a: , b: }\nlinks:\n- endpoints: [a:e1, b:e1]":                                    `f:3: the key "links" belongs in topology`,
		"topology:\n  nodes: {a: , b: }\n  links: []\n  Links: []":                                             "f:4: the key \"Links\" is on line 3 too",
		"topology:\n  nodes:\n    a:\n      b: {kind: linux}":                                                  `f:4: "b" looks like a node`,
		"topology:\n  nodes: {a: , b: }\n  links:\n  - endpoints: [a:e1, b:e1]\n  - endpoints: [host:x, a:e1]": `f:5: e1 of "a" already has the link on line 4`,
		"graph {\n10.0.0.1 -- b }":             "f:2: not valid DOT: Graphviz would cut",
		"graph { a -> b }":                     "f:1: not valid DOT",
		"NODES 2\nlabel x y\np 0 0\nEDGES 0\n": "f:1: this says 2 nodes, and 1 follow",
		`{"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 0, "target": 1}]}`: "by their ids, or by their places",
		"*Vertices 2\n":                     "does not read",
		"%%MatrixMarket matrix\n3 3 1\n1 2": "does not read",
		"PK\x03\x04":                        "save it as CSV",
		"[1, 2]":                            "f:1: this JSON is not node-link data",
		`{"nodes": [{"id": 1}]}`:            "this JSON is not node-link data",
		"{\"nodes\": [\n{\"id\": 1,}]}":     "f:2: not valid JSON",
		"{\"nodes\": [{\"id\": 1}],\n\"links\": [{\"source\": 3, \"target\": 2}]}": `f:2: a link ends at "3"`,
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

func TestLocationsAndCostsOfMeshMaps(t *testing.T) {
	for text, want := range map[string]string{
		`{"type": "NetworkGraph", "nodes": [{"id": "a", "properties": {"location": {"lat": 52.4, "lng": 4.9}}}, {"id": "b"}],
			"links": [{"source": "a", "target": "b", "cost": 8}]}`: "cost",
		`{"nodes": [{"node_id": "a", "location": {"latitude": 52.4, "longitude": 4.9}}, {"node_id": "b"}],
			"links": [{"source": "a", "target": "b", "source_tq": 0.5, "target_tq": 0.25}]}`: "cost",
		`{"links": [{"source": 0, "target": 1, "source_tq": 0.125, "target_tq": 1}, {"source": 1, "target": 2, "type": "vpn"}],
			"nodes": [{"id": 0, "x": 52.4, "y": 4.9}, {"id": 1}]}`: "cost",
		"NODES 2\nlabel x y\np 4.9 52.4\nq 0 0\nEDGES 1\nlabel src dest weight bw delay\ne 0 1 1 9 8\n": "delay",
	} {
		g, err := topo.Metric(want).Parse("f", []byte(text))
		fixture.Check(t, err)
		if at := g.Nodes[0].Location; at == nil || *at != (topo.Location{Lat: 52.4, Lon: 4.9}) || g.Nodes[1].Location != nil || g.Links[0].Cost != 8 {
			t.Errorf("%s: %+v", text, g)
		}
	}
}

func TestACellMayStartWithADoubledQuote(t *testing.T) {
	g, err := topo.Parse("names.csv", []byte("source,target\na,\"\"\"b\"\n"))
	if err != nil || g.Nodes[1].Name != `"b` {
		t.Errorf("%+v, %v", g, err)
	}
}
