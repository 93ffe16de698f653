package topo

import "fmt"

// graph resolves the draft's links, and makes its names unique.
func (d *draft) graph() (*Graph, error) {
	links, err := d.links()
	if err != nil {
		return nil, err
	}
	d.note(d.unplaced, "locations ignored for being out of range")
	nodes := make([]Node, len(d.nodes))
	for n, node := range d.nodes {
		nodes[n] = Node{Name: node.Name, Location: node.Location}
	}
	d.note(renameRepeats(nodes), `repeated labels renamed with "#2", "#3", ...`)
	g, err := New(nodes, links)
	if err != nil {
		return nil, err
	}
	d.noteUnused()
	return d.annotate(g), nil
}

// annotate gives a graph the notes, with those that any format can need.
func (d *draft) annotate(g *Graph) *Graph {
	d.note(repeatedLinks(g), "links that repeat another, and were kept as parallel ones")
	g.Notes = append(d.notes, g.Notes...)
	return g
}

// repeatedLinks counts the parallel links that nothing tells from an earlier one.
func repeatedLinks(g *Graph) (count int) {
	type link struct {
		Pair
		ends [2]End
	}
	pairs := 0
	for _, neighbours := range g.neighbours {
		pairs += len(neighbours)
	}
	if pairs == 2*len(g.Links) {
		return 0
	}
	seen := map[link]bool{}
	for _, l := range g.Links {
		key := link{Pair: PairOf(l.A, l.B)}
		if l.Ends != nil {
			key.ends = *l.Ends
		}
		if seen[key] {
			count++
		}
		seen[key] = true
	}
	return count
}

// A cable is an edge in one direction. Two with other ports are two links.
type cable struct {
	nodes [2]int
	ports [2]string
}

func (d *draft) links() ([]Link, error) {
	var (
		links         []Link
		loops, merged int
		uneven        int
		unanswered    = map[cable][]int{} // a->b links that no b->a has matched yet
	)
	for e := range d.allEdges() {
		var ends [2]int
		for i, id := range []string{e.from, e.to} {
			n, known := d.byID[id]
			if !known {
				return nil, errorAt(e.line, "a link ends at %q, which is no node's id", id)
			}
			ends[i] = n
		}
		var ports [2]string
		if e.ends != nil {
			ports = [2]string{e.ends[0].Interface, e.ends[1].Interface}
		}
		forth := cable{ends, ports}
		back := cable{[2]int{ends[1], ends[0]}, [2]string{ports[1], ports[0]}}
		switch {
		case ends[0] == ends[1]:
			loops++
		case len(unanswered[back]) > 0:
			l := &links[unanswered[back][0]]
			unanswered[back] = unanswered[back][1:]
			merged++
			if l.Cost != e.cost {
				l.Cost = max(l.Cost, e.cost)
				uneven++
			}
		default:
			if d.directed {
				unanswered[forth] = append(unanswered[forth], len(links))
			}
			links = append(links, Link{A: ends[0], B: ends[1], Ends: e.ends, Cost: e.cost})
		}
	}
	d.note(loops, "self-loops ignored")
	d.note(merged, "links listed in both directions and counted once")
	d.note(uneven, "links whose two directions differ in cost, and were given the higher")
	return links, nil
}

// renameRepeats leaves a label to its first bearer and numbers the others.
func renameRepeats(nodes []Node) (renamed int) {
	taken := make(map[string]bool, len(nodes))
	for _, node := range nodes {
		taken[node.Name] = true
	}
	bearers := make(map[string]int, len(nodes))
	for n := range nodes {
		label := nodes[n].Name
		if bearers[label] == 0 {
			bearers[label] = 1
			continue
		}
		for taken[nodes[n].Name] {
			bearers[label]++
			nodes[n].Name = fmt.Sprintf("%s#%d", label, bearers[label])
		}
		taken[nodes[n].Name] = true
		renamed++
	}
	return renamed
}
