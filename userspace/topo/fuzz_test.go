package topo_test

import (
	"maps"
	"reflect"
	"slices"
	"testing"
	"unicode/utf8"

	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

// fuzz starts from examples of one format. Whatever is read must be read the same
// way again, and must come through a plan file whole.
func fuzz(f *testing.F, examples ...string) {
	for _, example := range examples {
		f.Add([]byte(example))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		g, err := topo.Parse("f", data)
		if err != nil {
			return
		}
		if again, err := topo.Parse("f", data); err != nil || !reflect.DeepEqual(g, again) {
			t.Fatalf("%+v, and then %+v, %v", g, again, err)
		}
		for _, node := range g.Nodes {
			if node.Name == "" || !utf8.ValidString(node.Name) {
				t.Fatalf("a node is named %q", node.Name)
			}
		}
		p, err := plan.New(g, plan.Options{})
		if err != nil {
			return
		}
		file, err := p.Marshal()
		if stored, errRead := plan.Unmarshal(file); err != nil || errRead != nil || !reflect.DeepEqual(stored.Graph.Nodes, p.Graph.Nodes) {
			t.Fatalf("%s: %v, %v", file, err, errRead)
		}
	})
}

func keys(examples map[string]string) []string { return slices.Sorted(maps.Keys(examples)) }

func FuzzGraphML(f *testing.F)  { fuzz(f, append(keys(graphMLs), graphML)...) }
func FuzzRepetita(f *testing.F) { fuzz(f, keys(repetitas)...) }
func FuzzTable(f *testing.F)    { fuzz(f, keys(tables)...) }
func FuzzJSON(f *testing.F)     { fuzz(f, keys(jsons)...) }
func FuzzDOT(f *testing.F)      { fuzz(f, keys(dots)...) }
func FuzzYAML(f *testing.F)     { fuzz(f, append(keys(containerlabs), operatorYAML)...) }

func FuzzGML(f *testing.F) {
	fuzz(f, `graph [ directed 1 node [ id 1 label "K&#246;ln" lat 1 lon 2 x [ y 1 ] ] node [ id 2 ] edge [ source 1 target 2 ] ]`)
}
