package census

import "slices"

// weakPoints finds the cut vertices and the bridges of the links that carry packets, by Tarjan's low links.
func weakPoints(p Picture) (nodes []string, links [][2]string) {
	w := weakSearch{links: p.Links, at: map[string][]int{}, order: map[string]int{}, nodes: []string{}, bridges: [][2]string{}}
	counts := map[string]bool{}
	for _, n := range p.Nodes {
		counts[n.Name] = !n.Leaf && n.State != Missing && n.State != Left
	}
	for i, l := range p.Links {
		if l.carries() && counts[l.A] && counts[l.B] {
			w.at[l.A] = append(w.at[l.A], i)
			w.at[l.B] = append(w.at[l.B], i)
		}
	}
	for _, n := range p.Nodes {
		if w.order[n.Name] == 0 {
			w.visit(n.Name, -1)
		}
	}
	slices.Sort(w.nodes)
	slices.SortFunc(w.bridges, func(a, b [2]string) int { return slices.Compare(a[:], b[:]) })
	return w.nodes, w.bridges
}

type weakSearch struct {
	links   []Link
	at      map[string][]int // the links of each node
	order   map[string]int   // of the visits, from 1
	nodes   []string
	bridges [][2]string
}

// visit returns the earliest node that this one's subtree reaches, other than by the link that it was entered by.
func (w *weakSearch) visit(name string, entry int) (low int) {
	own := len(w.order) + 1
	w.order[name] = own
	low = own
	parts := 0 // that hang from this node alone
	for _, i := range w.at[name] {
		l := w.links[i]
		other := l.A
		if other == name {
			other = l.B
		}
		if i == entry {
			continue
		}
		if seen := w.order[other]; seen != 0 {
			low = min(low, seen)
			continue
		}
		below := w.visit(other, i)
		low = min(low, below)
		if below >= own {
			parts++
		}
		if below > own {
			w.bridges = append(w.bridges, [2]string{l.A, l.B})
		}
	}
	if parts > 1 || parts == 1 && entry >= 0 {
		w.nodes = append(w.nodes, name)
	}
	return low
}
