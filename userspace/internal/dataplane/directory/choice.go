package directory

import (
	"cmp"
	"maps"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A Gateway is a node as one table sees it.
type Gateway struct {
	ID       ids.Host
	Name     string
	Distance float64 // 0 for the node itself
	Number   int     // among the table's labels
}

// A Candidate is a gateway with its rank for some prefixes.
type Candidate struct {
	Gateway
	Rank cidr.Rank
}

// Candidates lists the offers of those gateways that a table has: by rank, then by distance, then by name.
func Candidates(offers []Offer, gateways map[ids.Host]Gateway) (candidates []Candidate) {
	for _, o := range offers {
		if g, reached := gateways[o.Gateway]; reached {
			candidates = append(candidates, Candidate{g, o.Rank})
		}
	}
	slices.SortFunc(candidates, func(a, b Candidate) int { return cmp.Or(a.compare(b), cmp.Compare(a.Name, b.Name)) })
	return candidates
}

// compare is 0 for those that would share the flows.
func (c Candidate) compare(other Candidate) int {
	return cmp.Or(cmp.Compare(c.Rank, other.Rank), cmp.Compare(c.Distance, other.Distance))
}

// A View is the directory under one table.
type View struct {
	Gateways map[ids.Host]Gateway // those that the table can reach
	Write    func(set int, choice bpf.Choice)
}

// Attach writes a view's choices, and keeps them current.
func (d *Directory) Attach(v *View) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.views[v] = true
	for number, s := range d.sets.all {
		if s.prefixes > 0 {
			d.choose(v, uint32(number))
		}
	}
}

// Detach ends that.
func (d *Directory) Detach(v *View) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.views, v)
}

// SetDead names the gateways that do not answer.
func (d *Directory) SetDead(dead map[ids.Host]bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if maps.Equal(dead, d.dead) {
		return
	}
	d.dead = maps.Clone(dead)
	for number, s := range d.sets.all {
		if s.prefixes > 0 && len(s.gateways) > 1 {
			d.chooseEverywhere(uint32(number))
		}
	}
}

// Dead returns them. The caller must not change the map.
func (d *Directory) Dead() map[ids.Host]bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.dead
}

func (d *Directory) chooseEverywhere(set uint32) {
	for v := range d.views {
		d.choose(v, set)
	}
	if len(d.sets.gateways(set)) > 1 {
		d.Chosen()
	}
}

// candidates has only the node itself if that is one, whatever its rank: it has no route into the network for such a prefix.
func (d *Directory) candidates(v *View, set uint32) []Candidate {
	offers := d.sets.gateways(set)
	if at, found := find(offers, d.Self); found {
		offers = offers[at : at+1]
	}
	return Candidates(offers, v.Gateways)
}

// best returns the first live candidate. If none answers, the calls may be at fault, so all count as live.
func (d *Directory) best(candidates []Candidate) (best Candidate, anyLives bool) {
	at := slices.IndexFunc(candidates, func(c Candidate) bool { return !d.dead[c.ID] })
	return candidates[max(at, 0)], at >= 0
}

// choose shares a set's flows among the nearest live gateways of the lowest rank.
func (d *Directory) choose(v *View, set uint32) {
	if int(set) >= d.MaxSets {
		return
	}
	var choice bpf.Choice
	if candidates := d.candidates(v, set); len(candidates) > 0 {
		best, anyLives := d.best(candidates)
		chosen := slices.DeleteFunc(candidates, func(g Candidate) bool {
			return g.compare(best) != 0 || anyLives && d.dead[g.ID]
		})
		for place, g := range chosen[:min(len(chosen), len(choice.Gateways))] {
			choice.Gateways[place] = uint32(g.Number + 1)
		}
	}
	v.Write(int(set), choice)
}

// Watched lists the gateways whose life matters under a view: where there is a choice, those that
// are chosen, and the dead ones that would be.
func (d *Directory) Watched(v *View) map[ids.Host]bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	watched := map[ids.Host]bool{}
	for number, s := range d.sets.all {
		if s.prefixes == 0 || len(s.gateways) < 2 {
			continue
		}
		candidates := d.candidates(v, uint32(number))
		if len(candidates) < 2 {
			continue
		}
		best, anyLives := d.best(candidates)
		for _, g := range candidates {
			if g.compare(best) <= 0 || !anyLives {
				watched[g.ID] = true
			}
		}
	}
	return watched
}
