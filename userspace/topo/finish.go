package topo

import "fmt"

// graph resolves the draft's links, and makes its names unique.
func (d *draft) graph() (*Graph, error) {
	links, err := d.links()
	if err != nil {
		return nil, err
	}
	d.note(d.unplaced, "locations ignored for being out of range")
	d.note(renameRepeats(d.nodes), `repeated labels renamed with "#2", "#3", ...`)
	g, err := New(d.nodes, links)
	if err != nil {
		return nil, err
	}
	g.Notes = d.notes
	return g, nil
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
	for e := range d.edges.all() {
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
		forth, back := cable{ends, ports}, cable{[2]int{ends[1], ends[0]}, [2]string{ports[1], ports[0]}}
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
