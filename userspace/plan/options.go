package plan

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/userspace/internal/research/growth"
)

const (
	defaultTrees = 4
	maxLayers    = bpf.MaxLabels - 1
)

// A Growth is a mode of GFR's protocol for growing trees.
type Growth string

// The modes. With none, the planner grows the trees itself, as BFRM does but from
// roots that lie far apart.
const (
	BFM  Growth = "bfm"  // breadth-first
	RM   Growth = "rm"   // redundant: the least overlap, in deeper trees
	BFRM Growth = "bfrm" // breadth-first, and then the least overlap
)

var rules = map[Growth]growth.Rule{BFM: growth.BFM, RM: growth.RM, BFRM: growth.BFRM}

// Options say how to plan. The zero value gives the defaults.
type Options struct {
	Scheme Scheme // Auto by default
	Trees  int    // that greedy routing uses: 4 by default, where the scheme has a forest
	Layers int    // of RRL; by default as few as it can
	Root   string // of the first tree and the coloured trees; by default the best linked node
	Growth Growth
	Seed   uint64 // of the schedule under which the trees grow
	// Hyperbolic routes on one tree's embedding in the Poincaré disk. Such a plan
	// cannot be stored, or run in the kernel.
	Hyperbolic bool
	// Renumber makes Next grow every tree afresh. Trees that have been kept
	// through many changes give longer paths.
	Renumber bool
	// Features is "all", which is the default; "none", for a plan that the first two releases can read;
	// or some of those that Features lists, with commas between. A scheme takes those that suit it.
	Features string
}

// Check reports what is wrong with the options, if anything.
func (o Options) Check() error {
	_, _, err := o.resolve()
	return err
}

// Regrows reports whether the options ask for trees other than those of an earlier plan.
func (o Options) Regrows() bool {
	return o.Root != "" || o.Growth != "" || o.Layers != 0 || o.Hyperbolic || o.Renumber
}

func (o Options) resolve() (Options, recipe, error) {
	o.Scheme = cmp.Or(o.Scheme, Auto)
	if o.Hyperbolic && o.Scheme == Auto {
		o.Scheme = GP
	}
	r, err := o.Scheme.recipe()
	_, knownGrowth := rules[o.Growth]
	switch {
	case err != nil:
		return o, r, err
	case o.Growth != "" && !knownGrowth:
		return o, r, fmt.Errorf("no growth is named %q; choose from %s, %s, %s", o.Growth, BFM, RM, BFRM)
	case o.Growth != "" && r.coloured && !r.forest:
		return o, r, fmt.Errorf("the scheme %s routes on coloured trees, which are not grown that way", o.Scheme)
	case o.Hyperbolic && (r.coloured || r.layered || o.Trees > 1):
		return o, r, errors.New("the hyperbolic embedding has one tree, and the schemes tree (greedy) and gp")
	case o.Layers != 0 && !r.layered:
		return o, r, fmt.Errorf("only the scheme %s has layers", RRL)
	case o.Layers < 0 || o.Layers > maxLayers:
		return o, r, fmt.Errorf("%d layers do not fit the header; choose from 1 to %d", o.Layers, maxLayers)
	case o.Trees < 0 || o.Trees > bpf.MaxTrees:
		return o, r, fmt.Errorf("%d trees do not fit the header; choose from 1 to %d", o.Trees, bpf.MaxTrees)
	case r.forest && !o.Hyperbolic:
		o.Trees = cmp.Or(o.Trees, defaultTrees)
	case o.Trees > 1:
		return o, r, fmt.Errorf("the scheme %s routes on one tree, not %d; auto, gfr and gp take more",
			o.Scheme, o.Trees)
	default:
		o.Trees = 1
	}
	_, err = o.features(r)
	return o, r, err
}
