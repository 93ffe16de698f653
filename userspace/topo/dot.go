package topo

import (
	"cmp"
	"maps"
	"slices"
	"strings"
)

// A dotReader reads Graphviz's language. A node is named by its ID, since a label is often a
// picture, and a port is taken as the name of an interface. The Go libraries for DOT lack its lists
// of nodes, and do not say on which line a statement stood.
type dotReader struct {
	*draft
	scanner   dotScanner
	token     dotToken // the next
	err       error    // the first; after it, the file seems to have ended
	depth     int
	strict    bool
	once      map[[3]int32]bool // the links so far that may not come again, by their nodes and key
	keys      map[string]int32
	subgraphs map[string]*dotSubgraph
	drawn     int // invisible edges
	named     int // nodes of subgraphs, counted in each
}

// A dotEnd is a node, and its port if it has one.
type dotEnd struct{ node, port string }

// A dotSubgraph may be opened several times.
type dotSubgraph struct {
	nodes []dotEnd
	has   map[string]bool
	usual map[string]string // the attributes of edges that have none of their own
}

func readDOT(d *draft, text []byte) error {
	if err := checkTreeFileSize("DOT", text); err != nil {
		return err
	}
	r := &dotReader{
		draft:     d,
		scanner:   dotScanner{text, 1},
		once:      map[[3]int32]bool{},
		keys:      map[string]int32{},
		subgraphs: map[string]*dotSubgraph{},
	}
	r.advance()
	r.strict = r.accept("strict")
	r.directed = r.token.is("digraph")
	r.expect("graph", "digraph")
	if r.token.isID {
		r.advance()
	}
	r.body(&dotSubgraph{has: map[string]bool{}})
	if r.token.is("strict", "graph", "digraph") {
		r.fail(errorAt(r.token.line, "a second graph starts here; keep one graph to a file"))
	}
	r.expect("")
	d.note(r.drawn, "invisible edges ignored")
	return r.err
}

func (r *dotReader) fail(err error) {
	r.err = cmp.Or(r.err, err)
	if r.err != nil {
		r.token = dotToken{}
	}
}

func (r *dotReader) advance() (passed dotToken) {
	passed = r.token
	var err error
	if r.err == nil {
		r.token, err = r.scanner.next()
	}
	r.fail(err)
	return passed
}

func (r *dotReader) accept(signs ...string) bool {
	found := r.token.is(signs...)
	if found {
		r.advance()
	}
	return found
}

func (r *dotReader) expect(signs ...string) {
	if !r.accept(signs...) {
		r.unexpected()
	}
}

func (r *dotReader) unexpected() {
	switch {
	case r.token.is(""):
		r.fail(errorAt(r.token.line, "not valid DOT: the file ends too soon"))
	case r.token.is("-", ".", "/"):
		r.fail(errorAt(r.token.line, "not valid DOT: a name with %q in it needs quotes", r.token.text))
	default:
		r.fail(errorAt(r.token.line, "not valid DOT: %q cannot stand here", r.token.text))
	}
}

func (r *dotReader) id() string {
	if !r.token.isID {
		r.unexpected()
	}
	return r.advance().text
}

func (r *dotReader) body(in *dotSubgraph) {
	r.depth++
	if r.depth > maxNesting {
		r.fail(tooDeep(r.token.line))
	}
	r.expect("{")
	for !r.token.is("}", "") {
		r.statement(in)
		r.accept(";")
	}
	r.expect("}")
	r.depth--
}

func (r *dotReader) statement(in *dotSubgraph) {
	switch {
	case r.accept("edge"):
		in.usual = r.edgeAttrs(in)
		return
	case r.accept("graph", "node"):
		r.attrs()
		return
	}
	line := r.token.line
	chain := [][]dotEnd{r.ends(in)}
	for r.token.is("--", "->") {
		if arrow := r.advance(); (arrow.text == "->") != r.directed {
			r.fail(errorAt(arrow.line, "not valid DOT: a graph has -- between nodes, and a digraph ->"))
		}
		chain = append(chain, r.ends(in))
	}
	if len(chain) == 1 {
		r.place(line, chain[0], r.attrs())
		return
	}
	attrs := r.edgeAttrs(in)
	for i := 1; i < len(chain) && r.err == nil; i++ {
		r.fail(r.join(line, chain[i-1], chain[i], attrs))
	}
}

// ends reads a subgraph, or some nodes with commas between them. It passes over an assignment.
func (r *dotReader) ends(in *dotSubgraph) (ends []dotEnd) {
	if r.token.is("subgraph", "{") {
		ends = r.subgraph(in)
	} else {
		ends = r.nodeList()
	}
	r.named += len(ends)
	if r.named > maxLinks {
		r.fail(tooMany(r.token.line, "nodes in subgraphs", maxLinks))
	}
	for _, end := range ends {
		if !in.has[end.node] {
			in.has[end.node] = true
			in.nodes = append(in.nodes, dotEnd{node: end.node})
		}
	}
	return ends
}

func (r *dotReader) subgraph(outer *dotSubgraph) []dotEnd {
	inner := &dotSubgraph{has: map[string]bool{}, usual: outer.usual}
	if r.accept("subgraph") && r.token.isID {
		name := r.id()
		inner = cmp.Or(r.subgraphs[name], inner)
		r.subgraphs[name] = inner
	}
	r.body(inner)
	return inner.nodes
}

var compassPoints = []string{"n", "ne", "e", "se", "s", "sw", "w", "nw", "c", "_"}

func (r *dotReader) nodeList() (ends []dotEnd) {
	for more := true; more && r.err == nil; more = r.accept(",") {
		line := r.token.line
		end := dotEnd{node: r.id()}
		if len(ends) == 0 && r.accept("=") {
			r.id()
			return nil
		}
		if r.accept(":") {
			end.port = r.id()
		}
		if r.accept(":") {
			r.id()
		} else if slices.Contains(compassPoints, end.port) {
			end.port = ""
		}
		if r.err == nil {
			r.fail(r.mention(line, end.node))
		}
		ends = append(ends, end)
	}
	return ends
}

func (r *dotReader) attrs() map[string]string {
	attrs := map[string]string{}
	for r.accept("[") {
		for !r.token.is("]", "") {
			key := r.id()
			r.expect("=")
			attrs[strings.ToLower(key)] = r.id()
			r.accept(",", ";")
		}
		r.expect("]")
	}
	return attrs
}

// edgeAttrs reads a list, and adds those of the usual ones that matter here.
func (r *dotReader) edgeAttrs(in *dotSubgraph) map[string]string {
	attrs := r.attrs()
	for _, key := range append([]string{"style", r.costKey}, costLike...) {
		if value, usual := in.usual[key]; usual && attrs[key] == "" {
			attrs[key] = value
		}
	}
	maps.DeleteFunc(attrs, func(_, value string) bool { return value == "" })
	return attrs
}

func (r *dotReader) place(line int, ends []dotEnd, attrs map[string]string) {
	location, err := r.location(line, attrs)
	r.fail(err)
	for i := 0; i < len(ends) && location != nil && r.err == nil; i++ {
		r.nodes[r.byID[ends[i].node]].Location = location
	}
}

func (r *dotReader) join(line int, from, to []dotEnd, attrs map[string]string) error {
	r.named += len(from) * len(to)
	if r.named > maxLinks {
		return tooMany(line, "links", maxLinks)
	}
	if strings.Contains(attrs["style"], "invis") { // it only steers the layout
		r.drawn++
		return nil
	}
	for _, a := range from {
		for _, b := range to {
			if r.isRepeat(a.node, b.node, attrs["key"]) {
				continue
			}
			ports := endsOf(cmp.Or(a.port, attrs["tailport"]), cmp.Or(b.port, attrs["headport"]))
			if err := r.addCosted(edge{from: a.node, to: b.node, line: line, ends: ports}, attrs); err != nil {
				return err
			}
		}
	}
	return nil
}

// isRepeat reports whether an edge is an earlier one again: in a strict graph, or by its key.
func (r *dotReader) isRepeat(a, b, key string) bool {
	if !r.strict && key == "" {
		return false
	}
	if !r.strict && r.keys[key] == 0 {
		r.keys[key] = int32(1 + len(r.keys))
	}
	link := [3]int32{int32(min(r.byID[a], r.byID[b])), int32(max(r.byID[a], r.byID[b])), r.keys[key]}
	repeats := r.once[link]
	r.once[link] = true
	return repeats
}
