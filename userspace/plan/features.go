package plan

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"

	"github.com/spinney-net/spinney/bpf"
)

// A feature is a rule of forwarding that all of a plan's nodes must know. The first two releases know none.
const (
	lookahead = "lookahead" // a node's distance counts the way by each of its neighbours
	search    = "search"    // the last rung tries clean links first, and depth-first where the header has room
)

// Features lists all that this release knows, in order.
func Features() []string { return []string{lookahead, search} }

// Features lists those that the plan has, in order.
func (p *Plan) Features() []string { return slices.Clone(p.features) }

// features reads Options.Features, and leaves out what the scheme has no use for.
func (o Options) features(r recipe) ([]string, error) {
	var asked []string
	switch o.Features {
	case "", "all":
		asked = Features()
	case "none":
	default:
		asked = strings.Split(o.Features, ",")
	}
	for _, feature := range asked {
		if !slices.Contains(Features(), feature) {
			return nil, fmt.Errorf("no feature is named %.40q; choose all, none, or from %s",
				feature, strings.Join(Features(), ", "))
		}
	}
	useful := map[string]bool{lookahead: r.forest && !o.Hyperbolic, search: r.scheme == Auto}
	return slices.DeleteFunc(Features(), func(f string) bool { return !useful[f] || !slices.Contains(asked, f) }), nil
}

// featuresOption asks for exactly these.
func featuresOption(features []string) string {
	if len(features) == 0 {
		return "none"
	}
	return strings.Join(features, ",")
}

// setFeatures needs the plan's graph and recipe.
func (p *Plan) setFeatures(options Options) (err error) {
	if p.features, err = options.features(p.recipe); err != nil {
		return err
	}
	if p.has(search) {
		p.allotMarks()
	}
	return nil
}

func (p *Plan) has(feature string) bool { return slices.Contains(p.features, feature) }

// allotMarks gives each node its first bit in a trail, if they all fit.
func (p *Plan) allotMarks() {
	const room = 8 * len(bpf.Trail{}.Marks)
	const widest = 9 // the programs read a mark from two bytes
	var marks []int
	used := 0
	linked := 0
	for n := range p.Graph.Nodes {
		marks = append(marks, used)
		used += p.markBits(n)
		linked += min(1, p.markBits(n))
		if used > room || p.markBits(n) > widest {
			return
		}
	}
	p.marks = marks
	// A round enters and leaves each node once. There is one on clean links, one on all, and
	// one for a way back that fails.
	p.searchHops = 3 * 2 * linked
}

// markBits is enough for any port of a node, counted from 1. No search goes on from a leaf, so it needs none.
func (p *Plan) markBits(node int) int {
	if p.Graph.Nodes[node].Leaf {
		return 0
	}
	return bits.Len(uint(len(p.Graph.Neighbours(node))))
}

// featuresFor is what a plan that follows this one has unless it asks for more. Its hosts may be too
// old for a feature that this one lacks.
func (p *Plan) featuresFor(scheme Scheme) string {
	all, _ := Options{}.features(p.recipe)
	if scheme != p.Scheme && len(all) > 0 && slices.Equal(all, p.features) {
		return "all"
	}
	return featuresOption(p.features)
}

// HasFeaturesOf reports whether the plan has just the features that the options ask for, if they do.
func (p *Plan) HasFeaturesOf(options Options) bool {
	asked, err := options.features(p.recipe)
	return options.Features == "" || err == nil && slices.Equal(asked, p.features)
}
