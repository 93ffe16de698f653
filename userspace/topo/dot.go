package topo

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/graph/formats/dot"
	"gonum.org/v1/gonum/graph/formats/dot/ast"
)

// A dotReader reads Graphviz. A node is named by its ID, since a label is often a
// picture, and a port is taken as the name of an interface.
type dotReader struct {
	*draft
	strict map[[2]string]bool // the links so far, if each counts once
	drawn  int                // with invisible edges
	usual  map[string]string  // the attributes of edges that have none of their own
}

var dotErrorAt = regexp.MustCompile(`(?s)(?:Pos\(offset=\d+, line=|^)(\d+)[:,]`)

func readDOT(d *draft, text []byte) error {
	if err := errors.Join(checkTreeFileSize("DOT", text), checkBrackets(text)); err != nil {
		return err
	}
	file, err := dot.ParseBytes(text)
	if err != nil {
		if at := dotErrorAt.FindStringSubmatch(err.Error()); at != nil {
			line, _ := strconv.Atoi(at[1])
			return errorAt(line, "not valid DOT")
		}
		return errorAt(0, "not valid DOT: %v", err)
	}
	if len(file.Graphs) != 1 {
		return errors.New("this file has several graphs; keep one graph to a file")
	}
	r := &dotReader{draft: d}
	if d.directed = file.Graphs[0].Directed; file.Graphs[0].Strict {
		r.strict = map[[2]string]bool{}
	}
	_, err = r.statements(file.Graphs[0].Stmts)
	d.note(r.drawn, "invisible edges ignored")
	return err
}

var dotEscapes = strings.NewReplacer(`\"`, `"`, "\\\n", "", `\n`, " ", `\l`, " ", `\r`, " ", `\\`, `\`)

func dotText(id string) string {
	if len(id) >= 2 && id[0] == '"' {
		return dotEscapes.Replace(id[1 : len(id)-1])
	}
	return id
}

// A dotEnd is a node, and its port if it has one.
type dotEnd struct{ node, port string }

// statements returns the nodes that they name, since an edge can join whole subgraphs.
func (r *dotReader) statements(statements []ast.Stmt) (named []dotEnd, err error) {
	defer func(outer map[string]string) { r.usual = outer }(r.usual)
	for _, statement := range statements {
		var ends []dotEnd
		switch s := statement.(type) {
		case *ast.NodeStmt:
			if ends, err = r.vertex(s.Node); err == nil {
				err = r.place(ends[0].node, s.Attrs)
			}
		case *ast.AttrStmt:
			if s.Kind == ast.EdgeKind {
				r.usual = r.edgeAttrs(s.Attrs)
			}
		case *ast.Subgraph:
			ends, err = r.vertex(s)
		case *ast.EdgeStmt:
			ends, err = r.chain(s)
		}
		if named = append(named, ends...); err != nil {
			return nil, err
		}
	}
	seen := map[string]bool{}
	return slices.DeleteFunc(named, func(end dotEnd) bool {
		defer func() { seen[end.node] = true }()
		return seen[end.node]
	}), nil
}

func (r *dotReader) vertex(vertex ast.Vertex) ([]dotEnd, error) {
	node, isNode := vertex.(*ast.Node)
	if !isNode {
		return r.statements(vertex.(*ast.Subgraph).Stmts)
	}
	end := dotEnd{node: dotText(node.ID)}
	if node.Port != nil {
		end.port = dotText(node.Port.ID)
	}
	return []dotEnd{end}, r.mention(0, end.node)
}

func attrsOf(list []*ast.Attr) map[string]string {
	attrs := map[string]string{}
	for _, attr := range list {
		attrs[strings.ToLower(dotText(attr.Key))] = dotText(attr.Val)
	}
	return attrs
}

// edgeAttrs returns the attributes that matter here, from the list or else the usual ones.
func (r *dotReader) edgeAttrs(list []*ast.Attr) map[string]string {
	attrs := attrsOf(list)
	for _, key := range []string{"style", r.costKey} {
		if _, set := attrs[key]; !set {
			attrs[key] = r.usual[key]
		}
	}
	return attrs
}

func (r *dotReader) place(node string, list []*ast.Attr) error {
	location, err := r.location(0, attrsOf(list))
	if location != nil {
		r.nodes[r.byID[node]].Location = location
	}
	return err
}

func (r *dotReader) chain(s *ast.EdgeStmt) ([]dotEnd, error) {
	from, err := r.vertex(s.From)
	attrs := r.edgeAttrs(s.Attrs)
	named, invisible := from, strings.Contains(attrs["style"], "invis")
	for next := s.To; next != nil && err == nil; next = next.To {
		var to []dotEnd
		to, err = r.vertex(next.Vertex)
		if invisible { // it only steers the layout
			r.drawn++
		} else if err == nil {
			err = r.join(from, to, attrs)
		}
		from, named = to, append(named, to...)
	}
	return named, err
}

func (r *dotReader) join(from, to []dotEnd, attrs map[string]string) error {
	if len(from)*len(to) > maxLinks {
		return tooMany(0, "links", maxLinks)
	}
	for _, a := range from {
		for _, b := range to {
			if pair := [2]string{min(a.node, b.node), max(a.node, b.node)}; r.strict != nil {
				if r.strict[pair] {
					continue
				}
				r.strict[pair] = true
			}
			if err := r.addCosted(edge{from: a.node, to: b.node, ends: endsOf(a.port, b.port)}, attrs); err != nil {
				return err
			}
		}
	}
	return nil
}
