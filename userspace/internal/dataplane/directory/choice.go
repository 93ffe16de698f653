package directory

import (
	"cmp"
	"maps"
	"slices"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A Gateway is a node as one table sees it.
type Gateway struct {
	ID       ids.Host
	Name     string
	Distance float64 // 0 for the node itself
	Number   int     // among the table's labels
}

// Nearer orders gateways by distance, and equals by name.
func Nearer(a, b Gateway) int {
	return cmp.Or(cmp.Compare(a.Distance, b.Distance), cmp.Compare(a.Name, b.Name))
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

// candidates lists the gateways of a set that a view has, the nearest first.
func (d *Directory) candidates(v *View, set uint32) (candidates []Gateway) {
	for _, id := range d.sets.gateways(set) {
		if g, reached := v.Gateways[id]; reached {
			candidates = append(candidates, g)
		}
	}
	slices.SortFunc(candidates, Nearer)
	return candidates
}

// nearest returns the distance of the nearest live candidate. If none answers, the
// calls may be at fault, so all count as live.
func (d *Directory) nearest(candidates []Gateway) (distance float64, anyLives bool) {
	at := slices.IndexFunc(candidates, func(g Gateway) bool { return !d.dead[g.ID] })
	return candidates[max(at, 0)].Distance, at >= 0
}

// choose shares a set's flows among its nearest live gateways.
func (d *Directory) choose(v *View, set uint32) {
	if int(set) >= d.MaxSets {
		return
	}
	var choice bpf.Choice
	if candidates := d.candidates(v, set); len(candidates) > 0 {
		distance, anyLives := d.nearest(candidates)
		chosen := slices.DeleteFunc(candidates, func(g Gateway) bool {
			return g.Distance != distance || anyLives && d.dead[g.ID]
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
		if s.prefixes == 0 || len(s.gateways) < 2 || slices.Contains(s.gateways, d.Self) {
			continue
		}
		candidates := d.candidates(v, uint32(number))
		if len(candidates) < 2 {
			continue
		}
		distance, anyLives := d.nearest(candidates)
		for _, g := range candidates {
			if g.Distance <= distance || !anyLives {
				watched[g.ID] = true
			}
		}
	}
	return watched
}
