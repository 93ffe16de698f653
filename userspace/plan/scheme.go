package plan

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spinney-net/spinney/bpf"
)

// A Scheme chooses the rungs of the recovery ladder that packets may use.
type Scheme string

// The schemes. All but Auto are a single rung, as published.
const (
	Auto Scheme = "auto" // GFR, then ILFR, then NFR, then a search
	Tree Scheme = "tree" // greedy routing on one tree, with no recovery
	GFR  Scheme = "gfr"  // greedy forest routing, with no recovery
	LFR  Scheme = "lfr"  // link failure recovery
	ILFR Scheme = "ilfr" // improved link failure recovery
	NFR  Scheme = "nfr"  // node failure recovery
	GP   Scheme = "gp"   // gravity-pressure on the forest
	RRL  Scheme = "rrl"  // resilient routing layers
)

type recipe struct {
	scheme   Scheme
	forest   bool // greedy on several breadth-first trees
	coloured bool // the last two trees are the coloured trees
	layered  bool // the trees after the first are routing layers
	recovery []bpf.Mode
}

var recipes = []recipe{
	{scheme: Auto, forest: true, coloured: true, recovery: []bpf.Mode{
		bpf.ModePrimary, bpf.ModeILFR, bpf.ModeNFR, bpf.ModeGravity, bpf.ModePressure, bpf.ModeDepthFirst,
	}},
	{scheme: Tree},
	{scheme: GFR, forest: true},
	{scheme: LFR, coloured: true, recovery: []bpf.Mode{bpf.ModeLFRBeforeRoot, bpf.ModeLFRAfterRoot}},
	{scheme: ILFR, coloured: true, recovery: []bpf.Mode{bpf.ModePrimary, bpf.ModeILFR}},
	{scheme: NFR, coloured: true, recovery: []bpf.Mode{bpf.ModeNFR}},
	{scheme: GP, forest: true, recovery: []bpf.Mode{bpf.ModeGravity, bpf.ModePressure}},
	{scheme: RRL, layered: true, recovery: []bpf.Mode{bpf.ModeLayer}},
}

func (s Scheme) recipe() (recipe, error) {
	var names []string
	for _, r := range recipes {
		if r.scheme == s {
			return r, nil
		}
		names = append(names, string(r.scheme))
	}
	return recipe{}, fmt.Errorf("no scheme is named %q; choose from %s", s, strings.Join(names, ", "))
}

func (r recipe) has(mode bpf.Mode) bool {
	return mode == bpf.ModeGreedy || slices.Contains(r.recovery, mode)
}

// labels is the number of trees other than layers, given those of greedy routing.
func (r recipe) labels(greedy int) int {
	switch {
	case !r.coloured:
		return greedy
	case r.forest:
		return greedy + 2
	default:
		return 2 // greedy routing uses the primary tree
	}
}
