package loader

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/cilium/ebpf"

	"github.com/spinney-net/spinney/bpf"
)

// guardsPin is the name of the jump table, and of its pin.
const guardsPin = "guards"

// guardedSlots is the room for links with guards. A joined node's have the lowest slots, and one that moves has two for a moment.
const guardedSlots = 512

// Each guard comes after those that it jumps to.
var guardPlaces = []uint32{bpf.GuardJumpBack, bpf.GuardJumpSeal, bpf.GuardJumpSealed, bpf.GuardJumpClear}

// Guards are the programs for links that are sealed, or that lead to a leaf. They belong to no
// table, and a node loads them only once it has such a link.
type Guards struct {
	node     *Node
	id       [8]byte
	maps     map[string]*ebpf.Map
	programs map[uint32]*ebpf.Program // by their place in the jump table
	mappings mappings
	seals    []bpf.Seal // nil until LoadCipher
	leaves   []bpf.Leaf
	senders  map[sender]bool // as in the kernel
}

// LoadGuards loads the one for clear frames. The node must have MayGuard. No frame reaches it before Lead.
func (n *Node) LoadGuards(id [8]byte) (*Guards, error) {
	g := &Guards{
		node:     n,
		id:       id,
		maps:     map[string]*ebpf.Map{},
		programs: map[uint32]*ebpf.Program{},
		senders:  map[sender]bool{},
	}
	n.wantsOnward = true
	err := g.load(map[uint32]string{bpf.GuardJumpClear: "take_clear"})
	if err == nil {
		g.leaves = mapArray[bpf.Leaf](&g.mappings, g.maps["leaves"])
	}
	if err = cmp.Or(err, g.mappings.err); err != nil {
		g.Close()
		return nil, err
	}
	return g, nil
}

// LoadCipher adds those that seal and open, unless it has, and takes up the keys that an earlier process pinned.
func (g *Guards) LoadCipher() error {
	if g.seals != nil {
		return nil
	}
	spec, err := guardSpec()
	if err == nil && g.maps["seals"] == nil {
		g.maps["seals"], err = g.node.pins.adoptMap(spec.Maps["seals"])
	}
	if err != nil {
		return explain(fmt.Errorf("the map seals: %w", err))
	}
	if err := g.load(map[uint32]string{bpf.GuardJumpSeal: "send_sealed", bpf.GuardJumpSealed: "take_sealed"}); err != nil {
		return err
	}
	g.seals = mapArray[bpf.Seal](&g.mappings, g.maps["seals"])
	return g.mappings.err
}

func guardSpec() (*ebpf.CollectionSpec, error) {
	spec, err := bpf.GuardSpec()
	if err != nil {
		return nil, err
	}
	spec = loadable(spec)
	spec.Maps["seals"].MaxEntries = guardedSlots
	spec.Maps["leaves"].MaxEntries = guardedSlots
	return spec, nil
}

func (g *Guards) load(names map[uint32]string) error {
	spec, err := guardSpec()
	if err != nil {
		return err
	}
	keepOnly(spec, slices.Collect(maps.Values(names)))
	var own []namedMap
	for name, m := range g.maps {
		own = append(own, namedMap{name, m})
	}
	c, err := g.node.load(spec, own...)
	if err != nil {
		return err
	}
	defer c.Close()
	if err := c.Maps[".data.self"].Put(uint32(0), bpf.Self{Node: g.id, Joined: true}); err != nil {
		return err
	}
	for place, name := range names {
		g.programs[place] = c.DetachProgram(name)
	}
	for _, name := range []string{"leaves", "senders"} {
		if g.maps[name] == nil {
			g.maps[name] = c.DetachMap(name)
		}
	}
	return nil
}

// keepOnly takes out the other programs, and the maps that only they use.
func keepOnly(spec *ebpf.CollectionSpec, programs []string) {
	used := map[string]bool{}
	for name, program := range spec.Programs {
		if !slices.Contains(programs, name) {
			delete(spec.Programs, name)
			continue
		}
		for _, instruction := range program.Instructions {
			used[instruction.Reference()] = true
		}
	}
	maps.DeleteFunc(spec.Maps, func(name string, _ *ebpf.MapSpec) bool { return !used[name] })
}

// Lead puts the guards to work, in place of any earlier process's, and names the table that gets what they let in.
func (g *Guards) Lead(to *Forwarder) error {
	g.programs[bpf.GuardJumpBack] = to.onward
	defer delete(g.programs, bpf.GuardJumpBack)
	for _, place := range guardPlaces {
		if program := g.programs[place]; program != g.node.placedGuards[place] {
			if err := g.node.maps[guardsPin].Put(place, program); err != nil {
				return fmt.Errorf("linking the guards: %w", err)
			}
			g.node.placedGuards[place] = program
		}
	}
	return nil
}

// Seal returns the keys of the link in a slot, or nil if it can have none.
func (g *Guards) Seal(slot int) *bpf.Seal {
	if g == nil || slot >= len(g.seals) {
		return nil
	}
	return &g.seals[slot]
}

// sweepGuards takes out those of an earlier process that this one has not replaced, and with them their keys.
func (n *Node) sweepGuards() {
	for _, place := range guardPlaces {
		if jumps := n.maps[guardsPin]; jumps != nil && n.placedGuards[place] == nil {
			_ = jumps.Delete(place) // there may be none
		}
	}
}

// Close lets go of the guards. In a node with pins they go on.
func (g *Guards) Close() {
	g.mappings.close()
	for _, program := range g.programs {
		_ = program.Close()
	}
	for _, m := range g.maps {
		_ = m.Close()
	}
}
