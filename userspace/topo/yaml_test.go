package topo_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/topo"
)

const operatorYAML = `mtu: 9000
nodes:
  ams: {prefixes: [10.1.0.0/24, "::/0"], location: [52.37, 4.9], ipv4: 10.1.0.1}
  no:
links:
  - {ams: eth1, no: eth0}
  - ams: {interface: wan, udp: 192.0.2.1}
    no: {udp: "192.0.2.2:99"}
`

func TestYAML(t *testing.T) {
	g := fixture.Parse(t, operatorYAML)
	got, _ := json.Marshal([]any{g.MTU, g.Nodes, g.Links})
	want := `[9000,[{"name":"ams","location":{"lat":52.37,"lon":4.9},"ipv4":"10.1.0.1","prefixes":["10.1.0.0/24","::/0"]},{"name":"no"}],` +
		`[{"a":0,"b":1,"ends":[{"interface":"eth1"},{"interface":"eth0"}]},` +
		`{"a":0,"b":1,"ends":[{"interface":"wan","udp":"192.0.2.1:7746"},{"udp":"192.0.2.2:99"}]}]]`
	if string(got) != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestYAMLRefusals(t *testing.T) {
	const two = "nodes:\n  a:\n  b:\nlinks:\n"
	for text, want := range map[string]string{
		"nodes:\n  a:\nlnks:\n":                                       `f:3: unknown key "lnks"`,
		"nodes:\n  a:\n    prefix: 10.0.0.0/8\n":                      `f:3: unknown key "prefix"`,
		"nodes:\n  a:\n  a:\n":                                        `f:3: the key "a"`,
		"nodes:\n  a: {prefixes: [10.0.0.0/33]}\n":                    `f:2: "10.0.0.0/33" is not a prefix`,
		"nodes:\n  a: {prefixes: [10.0.0.1/8]}\n":                     "did you mean 10.0.0.0/8?",
		"nodes:\n  a: {ipv4: 10.0.0.1}\n  b: {ipv4: 10.0.0.1}":        `f:3: 10.0.0.1 of "b" overlaps 10.0.0.1 of "a", on line 2`,
		"nodes:\n  a: {ipv4: 10.0.0.1}\n  b: {prefixes: 10.0.0.1/32}": "f:3: 10.0.0.1/32",
		"nodes:\n  a: {drained: soon}":                                "f:2: drained is true or false",
		"nodes:\n  a: {leaf: oak}":                                    "f:2: leaf is true or false",
		two + "- {a: eth0, b: eth0, cost: 0}":                         `f:5: this link costs "0"`,
		two + "- {a: eth0, b: eth0, cost: .nan}":                      `f:5: this link costs ".nan"`,
		two + "- {a: eth0, b: eth0, costs: 1}":                        "f:5: a link names two nodes",
		"nodes:\n  a: {prefixes: [0.0.0.0/0, 0.0.0.0/0]}":             "f:2: 0.0.0.0/0",
		"nodes:\n  a: {prefixes: 10.0.0.0/8}\n  b: {ipv4: 10.0.0.1}":  "f:3: 10.0.0.1",
		"nodes:\n  a: {location: [91, 0]}\n":                          "f:2: a location is",
		"version: 2\nnodes:\n  a:\n":                                  "f:1: this Spinney reads version 1",
		"nodes:\n  a:\n---\nnodes:\n  b:\n":                           "a second document",
		"nodes:\n\ta:\n":                                              "f:2: not valid YAML: indent with spaces",
		two + "- {a: eth0, c: eth0}":                                  `f:5: no node is named "c"`,
		two + "- {a: eth0}":                                           "f:5: a link names two nodes",
		two + "- {a: x/y, b: eth0}":                                   `f:5: "x/y" is not the name of an interface`,
		two + "- {a: eth0, b: eth0}\n- {a: eth0, b: eth1}":            `f:6: eth0 of "a" already has the link on line 5`,
		two + "- {a: {udp: 192.0.2.1}, b: eth0}":                      "f:5: a UDP link needs an address",
	} {
		if _, err := topo.Parse("f", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}
