package topo_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/userspace/topo"
)

var (
	slipCount = flag.Int("slips", 1500, "how many to try in each format")
	hasLine   = regexp.MustCompile(`^f:\d+: `)
)

// A format has the lines of a file. In those of a node, %[1]s is its name and %[2]d its number.
// In those of a link, they are its two names, their numbers, and then its own. The last of a
// list loses a comma at its end.
type format struct{ head, node, middle, link, tail string }

var formats = map[string]format{
	"edge list":    {link: "%[1]s %[2]s"},
	"weighted":     {link: "%[1]s\t%[2]s\t1%[5]d"},
	"CSV":          {head: "id,target,source,note", link: `%[5]d,%[2]s,%[1]s,"a, b"`},
	"DOT":          {head: "graph {", node: "  %[1]s;", link: "  %[1]s -- %[2]s;", tail: "}"},
	"YAML":         {head: "version: 1\nnodes:", node: "  %[1]s:", middle: "links:", link: "  - %[1]s: e%[5]d\n    %[2]s: e%[5]d"},
	"containerlab": {head: "name: lab\ntopology:\n  nodes:", node: "    %[1]s:\n      kind: linux", middle: "  links:", link: `    - endpoints: ["%[1]s:e%[5]d", "%[2]s:e%[5]d"]`},
	"bare lab":     {head: "topology:\n  nodes:", node: "    %[1]s:", middle: "  links:", link: "    - endpoints:\n        - %[1]s:e%[5]d\n        - %[2]s:e%[5]d"},
	"GML":          {head: "graph [", node: "  node [\n    id %[2]d\n    label \"%[1]s\"\n  ]", link: "  edge [\n    source %[3]d\n    target %[4]d\n  ]", tail: "]"},
	"GraphML": {
		head: "<graphml>\n<key id=\"k\" attr.name=\"label\"/>\n<graph>",
		node: "<node id=\"n%[2]d\">\n<data key=\"k\">%[1]s</data>\n</node>",
		link: `<edge source="n%[3]d" target="n%[4]d"/>`,
		tail: "</graph>\n</graphml>",
	},
	"JSON": {
		head: "{\n\"nodes\": [", node: "{\n\"id\": %[2]d,\n\"name\": \"%[1]s\"\n},", middle: "],\n\"links\": [",
		link: `{"source": %[3]d, "target": %[4]d},`, tail: "]\n}",
	},
	"NetJSON":  {head: `{"type": "NetworkGraph", "nodes": [`, node: `{"id": "%[1]s"},`, middle: `], "links": [`, link: "{\n\"source\": \"%[1]s\",\n\"target\": \"%[2]s\"\n},", tail: "]}"},
	"Repetita": {head: "NODES #nodes\nlabel x y", node: "%[1]s 0 0", middle: "EDGES #links\nlabel src dest weight bw delay", link: "e%[5]d %[3]d %[4]d 1 1 1"},
}

func (f format) write(g *topo.Graph) (lines []string) {
	var nodes, links []string
	for n, node := range g.Nodes[:len(g.Nodes)*min(len(f.node), 1)] {
		nodes = append(nodes, fmt.Sprintf(f.node, node.Name, n))
	}
	for i, l := range g.Links {
		links = append(links, fmt.Sprintf(f.link, g.Nodes[l.A].Name, g.Nodes[l.B].Name, l.A, l.B, i))
	}
	counts := strings.NewReplacer("#nodes", fmt.Sprint(len(g.Nodes)), "#links", fmt.Sprint(len(g.Links)))
	for _, part := range []string{f.head, strings.Join(nodes, "\n"), f.middle, strings.Join(links, "\n"), f.tail} {
		if part != "" {
			lines = append(lines, strings.Split(strings.TrimSuffix(counts.Replace(part), ","), "\n")...)
		}
	}
	return lines
}

// slip makes one. It reports false for a move that leaves a sound file of another network, which no reader could tell.
func slip(random *rand.Rand, format string, lines []string) (slipped []string, what string, fair bool) {
	lines = slices.Clone(lines)
	at := random.IntN(len(lines))
	to := random.IntN(len(lines))
	line := lines[at]
	switch random.IntN(5) {
	case 0:
		lines[at] = strings.Repeat(" ", 1+random.IntN(4)) + line
		return lines, "indented", true
	case 1:
		lines[at] = strings.TrimPrefix(line, strings.Repeat(" ", 1+random.IntN(4)))
		return lines, "outdented", true
	case 2:
		return slices.Insert(lines, at, line), "repeated", true
	case 3:
		headings := []string{"source,target", "from to", "Von;Nach", "node1\tnode2", "Our network", "id,a,b", "nodes 4"}
		return slices.Insert(lines, 0, headings[random.IntN(len(headings))]), "headed", true
	}
	isPlace := func(line string) bool { return strings.HasSuffix(line, " 0 0") }
	isEnd := strings.HasPrefix(line, "  - ") || strings.HasPrefix(line, "    - endpoints:")
	fair = (format != "Repetita" || !isPlace(line)) && (format != "YAML" || !isEnd)
	return slices.Insert(slices.Delete(lines, at, at+1), to, line), "moved", fair
}

// shapeOf is the same for two graphs whose nodes and links differ only in their order.
func shapeOf(g *topo.Graph) string {
	var parts []string
	for _, node := range g.Nodes {
		parts = append(parts, node.Name)
	}
	for _, l := range g.Links {
		a := g.Nodes[l.A].Name
		b := g.Nodes[l.B].Name
		parts = append(parts, min(a, b)+"~"+max(a, b))
	}
	slices.Sort(parts)
	return strings.Join(parts, " ")
}

func randomNetwork(t *testing.T, random *rand.Rand, isolated bool) *topo.Graph {
	nodes := make([]topo.Node, 2+random.IntN(7))
	var links []topo.Link
	stem := []string{"r", "pop", ""}[random.IntN(3)]
	for n := range nodes {
		nodes[n].Name = fmt.Sprint(stem, n+1)
		if n == 1 || n > 0 && (!isolated || random.IntN(5) > 0) {
			links = append(links, topo.Link{A: random.IntN(n), B: n})
		}
		if extra := random.IntN(2*n + 1); n > 2 && extra < n-1 && links[len(links)-1].B == n && links[len(links)-1].A != extra {
			links = append(links, topo.Link{A: n, B: extra})
		}
	}
	g, err := topo.New(nodes, links)
	fixture.Check(t, err)
	return g
}

func TestNoSlipIsMisreadInSilence(t *testing.T) {
	for name, f := range formats {
		failures := 0
		for seed := uint64(0); seed < uint64(*slipCount) && failures < 3; seed++ {
			random := rand.New(rand.NewPCG(seed, 0))
			want := randomNetwork(t, random, f.node != "")
			lines := f.write(want)
			whole, err := topo.Parse("f", []byte(strings.Join(lines, "\n")))
			if err != nil || shapeOf(whole) != shapeOf(want) {
				failures++
				t.Errorf("%s, seed %d, with no slip: %v\n%s", name, seed, err, strings.Join(lines, "\n"))
				continue
			}
			lines, what, fair := slip(random, name, lines)
			got, err := topo.Parse("f", []byte(strings.Join(lines, "\n")))
			isNew := func(note string) bool {
				return !slices.Contains(whole.Notes, note) && !strings.Contains(note, "further columns")
			}
			if fair && (err != nil && !hasLine.MatchString(err.Error()) || err == nil && shapeOf(got) != shapeOf(want) && !slices.ContainsFunc(got.Notes, isNew)) {
				failures++
				t.Errorf("%s, seed %d, with a line %s: %v\n%s", name, seed, what, err, strings.Join(lines, "\n"))
			}
		}
	}
}
