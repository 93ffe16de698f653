package topo

import (
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"
)

const convert = "convert it to GraphML, or to a list with the two nodes of one link in each row"

// foreignFormats would pass for tables, or get an error that names the wrong format. Each pattern is tried
// after any comments at the top.
var foreignFormats = []struct {
	name    string
	pattern *regexp.Regexp
}{
	{"Pajek's format", starting(`\*(vertices|network|edges|arcs)\b`)},
	{"NetDraw's VNA", starting(`\*(node|tie) (data|properties)`)},
	{"UCINET's DL", starting(`dl\b[\s,]*(n\s*=|n\s+\d|format)`)},
	{"GUESS's GDF", starting(`(node|edge)def>`)},
	{"LEDA's format", starting(`LEDA\.GRAPH`)},
	{"Tulip's TLP", starting(`\(tlp\b`)},
	{"graph6", starting(`>>(di)?(graph|sparse)6<<`)},
	{"a Matrix Market file", regexp.MustCompile(`(?i)\A\s*(%%MatrixMarket)`)},
	{"SNDlib's native format", starting(`\?SNDlib|NODES \(`)},
	{"BRITE's format", starting(`Topology: \(`)},
	{"the DIMACS format", starting(`(c\b[^\n]*\s+)*p +[a-z]+ +\d+ +\d+\s+[a-z]\s`)},
	{"TSPLIB's format", regexp.MustCompile(`(?m)^(NODE_COORD_SECTION|EDGE_WEIGHT_TYPE)\b`)},
	{"SteinLib's STP", starting(`33D32945 STP`)},
	{"one of Rocketfuel's router maps (.cch)", starting(`-?\d+ +(@|=)\S*[^\n]*(->|\br\d+\s)`)},
	{"a Mermaid diagram", starting(`(graph|flowchart) (TD|TB|BT|LR|RL);?\s*\n[^{]*--`)},
	{"a PlantUML diagram", starting(`@startuml`)},
	{"an ns-2 script", starting(`set +ns +\[|\$ns +`)},
	{"a script", regexp.MustCompile(`\A\s*(#!)`)},
	{"a Python program", starting(`from +[\w.]+ +import\b|import +(networkx|mininet|sys|os)\b`)},
	{"an INI or TOML file", starting(`\[\[?[a-z_][\w .:-]*\]\]?[ \t]*\n`)},
	{"a list in YAML", starting(`(---\s+)?- +\S`)},
}

func starting(pattern string) *regexp.Regexp {
	return regexp.MustCompile(`(?i)\A(?:\s*[#%][^\n]*\n)*\s*(` + pattern + `)`)
}

func checkForeign(text []byte) error {
	head := text[:min(len(text), 16<<10)]
	for _, format := range foreignFormats {
		if at := format.pattern.FindSubmatchIndex(head); at != nil {
			return errorAt(lineAt(text, at[2]), "this seems to be %s, which Spinney does not read; %s",
				format.name, convert)
		}
	}
	return nil
}

// foreignYAML names the tool whose files have each of these keys at the top.
var foreignYAML = map[string]string{
	"services": "Docker Compose", "apiversion": "Kubernetes", "lab": "Cisco Modeling Labs", "all": "Ansible",
	"provider": "netlab", "module": "netlab", "defaults": "netlab", "defaults.device": "netlab",
	"network": "netplan", "switches": "Mininet", "dps": "Faucet",
}

func checkForeignYAML(document *yaml.Node) error {
	for i := 0; document.Kind == yaml.MappingNode && i < len(document.Content); i += 2 {
		key := document.Content[i]
		tool := foreignYAML[strings.ToLower(key.Value)]
		if tool == "" && key.Value == "nodes" && document.Content[i+1].Kind == yaml.SequenceNode {
			return errorAtNode(key, "the nodes are a list, as in netlab's or KNE's YAML; write Spinney's, with `NAME:` on a line for each, or %s", convert)
		}
		if tool != "" {
			return errorAtNode(key, "with the key %q this seems to be YAML for %s, and Spinney reads only its own and containerlab's; %s", key.Value, tool, convert)
		}
	}
	return nil
}
