package plan_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/plan"
)

func marshal(t testing.TB, p *plan.Plan) []byte {
	data, err := p.Marshal()
	fixture.Check(t, err)
	return data
}

func TestTheSameInputGivesTheSameBytesAndTheyReadBack(t *testing.T) {
	for seed := range uint64(30) {
		first := marshal(t, fixture.Plan(t, fixture.Random(t, seed, 50), plan.Options{}))
		second := marshal(t, fixture.Plan(t, fixture.Random(t, seed, 50), plan.Options{}))
		var indented bytes.Buffer // as an editor or jq would leave it
		fixture.Check(t, json.Indent(&indented, first, "", "\t"))
		read, err := plan.Unmarshal(indented.Bytes())
		fixture.Check(t, err)
		if !bytes.Equal(first, second) || !bytes.Equal(first, marshal(t, read)) {
			t.Fatalf("seed %d: the files differ", seed)
		}
	}
}

func TestDamageIsRefused(t *testing.T) {
	whole := bytes.TrimSpace(marshal(t, fixture.Plan(t, fixture.Generate(t, "ring:4"), plan.Options{})))
	for at := range whole {
		changed := bytes.Clone(whole)
		changed[at] ^= 1
		for _, data := range [][]byte{whole[:at], changed} {
			if _, err := plan.Unmarshal(data); err == nil {
				t.Fatalf("accepted %s", data)
			}
		}
	}
	_, err := plan.Unmarshal(bytes.Replace(whole, []byte(`"version":3`), []byte(`"version":4`), 1))
	if err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("a newer format: %v", err)
	}
}

func sealed(body string) []byte {
	return fmt.Appendf(nil, `{"format":"spinney-plan","version":1,"sha256":"%x","plan":%s}`,
		sha256.Sum256([]byte(body)), body)
}

const twoNodes = `{"epoch":3,"scheme":"tree","greedy_trees":1,"hop_limit":2,` +
	`"nodes":[{"name":"a","ipv4":"10.0.0.1","ipv6":"fd00::1"},{"name":"b","ipv4":"10.0.0.2","ipv6":"fd00::2"}],"links":[{"a":0,"b":1}],` +
	`"trees":[{"parent":[-1,0],"child":[0,1],"first":[0,16],"last":[4294967295,31]}]}`

func TestAPlanWrittenFromTheManual(t *testing.T) {
	p, err := plan.Unmarshal(sealed(twoNodes))
	fixture.Check(t, err)
	if label := p.Labels(1)[0]; p.Epoch != 3 || label.Position != 16 || label.Depth != 1 {
		t.Errorf("epoch %d, label %+v", p.Epoch, label)
	}
	for _, change := range [][2]string{
		{`[-1,0]`, `[1,0]`},
		{`[-1,0]`, `[-1,7]`},
		{`[0,16]`, `[0,0]`},
		{`[0,1]`, `[0]`},
		{`"b":1`, `"b":2`},
		{`"tree"`, `"auto"`},
		{`"fd00::2"`, `""`},
		{`"name":"b"`, `"name":"a"`},
	} {
		if _, err := plan.Unmarshal(sealed(strings.Replace(twoNodes, change[0], change[1], 1))); err == nil {
			t.Errorf("accepted %s in place of %s", change[1], change[0])
		}
	}
}

// FuzzPlan seals what it is given, so that it gets past the checksum.
func FuzzPlan(f *testing.F) {
	f.Add(twoNodes)
	for _, scheme := range []plan.Scheme{plan.Auto, plan.NFR} {
		var file struct{ Plan json.RawMessage }
		fixture.Check(f, json.Unmarshal(marshal(f, fixture.Plan(f, fixture.Generate(f, "ring:4"), plan.Options{Scheme: scheme, Trees: 1})), &file))
		f.Add(string(file.Plan))
	}
	f.Fuzz(func(t *testing.T, body string) {
		p, err := plan.Unmarshal(sealed(body))
		if err != nil {
			return
		}
		for n := range p.Graph.Nodes {
			if im, _ := p.Table(n).Image(); len(im.Parallel) != len(p.Graph.Neighbours(n)) {
				t.Errorf("node %d has %d ports", n, len(im.Parallel))
			}
			p.Routes(n)
		}
	})
}

func TestOnlyWhatIsNewNeedsVersion2(t *testing.T) {
	for text, version := range map[string]string{
		"nodes: {a: {prefixes: 10.0.0.0/8}, b: {prefixes: 10.1.0.0/16}}\nlinks: {a: , b: }": "1",
		"nodes: {a: {prefixes: 0.0.0.0/0}, b: {prefixes: 0.0.0.0/0}}\nlinks: {a: , b: }":    "2",
		"nodes: {a: , b: }\nlinks: {a: , b: , cost: 2}":                                     "2",
		"nodes: {a: {drained: true}, b: }\nlinks: {a: , b: }":                               "2",
	} {
		if file := marshal(t, fixture.Plan(t, fixture.Parse(t, text), plan.Options{Features: "none"})); !bytes.Contains(file, []byte(`"version":`+version)) {
			t.Errorf("%s gives %.60s", text, file)
		}
	}
}

func TestAFileKeepsItsLengths(t *testing.T) {
	for seed := range uint64(20) {
		p := fixture.Plan(t, fixture.Costly(t, fixture.Random(t, seed, 30), seed, 6), plan.Options{})
		read, err := plan.Unmarshal(marshal(t, p))
		fixture.Check(t, err)
		for n := range p.Graph.Nodes {
			want, _ := p.Table(n).Image()
			if got, _ := read.Table(n).Image(); !reflect.DeepEqual(got, want) || !slices.Equal(read.Labels(n), p.Labels(n)) {
				t.Fatalf("seed %d: node %d has another table", seed, n)
			}
		}
	}
}
