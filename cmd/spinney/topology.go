package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

const topologyHelp = `A TOPOLOGY is a file (YAML, GraphML, GML, JSON, DOT, Repetita, CSV, an edge list or a plan),
- for standard input, the built-in abilene, or a generator: ba:500,3  waxman:32,64
gnm:50,75  regular:64,4  ring:N  line:N  star:N  grid:WxH  torus:WxH  clos:SxL  fattree:K.`

// A source turns a TOPOLOGY argument and the planning flags into a graph or a plan.
type source struct {
	*env
	flags   *pflag.FlagSet
	options plan.Options
	metric  topo.Metric
	quiet   bool            // about what the reader merged or ignored
	noted   map[string]bool // the files of which it would have spoken
}

// addFlags gives a command the planning flags.
func (s *source) addFlags(cmd *cobra.Command) *cobra.Command {
	cmd.Long = cmd.Short + ".\n\n" + topologyHelp
	s.flags = cmd.Flags()
	s.flags.StringVar((*string)(&s.options.Scheme), "scheme", "",
		"how to route and recover: auto, tree, gfr, lfr, ilfr, nfr, gp or rrl (default auto)")
	s.flags.StringVar((*string)(&s.metric), "cost", "", "what a link costs: hops, weight, distance or another `ATTRIBUTE` (default: the cost in Spinney's YAML, or else hops)")
	s.flags.IntVar(&s.options.Layers, "layers", 0, "routing layers under rrl (default: as few as it can)")
	s.flags.Var(oneOf(&s.options.Growth, plan.BFM, plan.RM, plan.BFRM), "growth",
		"grow the trees by GFR's protocol, in this mode (default: by the planner)")
	embedding := "tree"
	s.flags.Var(oneOf(&embedding, "tree", "hyperbolic"), "embedding", "hyperbolic is for trace, eval and draw")
	s.flags.IntVar(&s.options.Trees, "trees", 0, "trees for greedy routing under auto, gfr and gp (default 4)")
	s.flags.StringVar(&s.options.Features, "features", "",
		"all; none, which the first two releases can read; or a `LIST` of lookahead and search (default: all, or what the last plan had)")
	s.flags.Uint64Var(&s.options.Seed, "seed", 1, "seed of generators, samples and the growth protocol")
	s.flags.StringVar(&s.options.Root, "root", "",
		"the `NODE` at the root of the first tree (default: the best linked)")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if s.flags.Changed("trees") && s.options.Trees < 1 {
			return errors.New("--trees must be at least 1")
		}
		s.options.Hyperbolic = embedding == "hyperbolic"
		return s.options.Check()
	}
	return cmd
}

// addSomeFlags is addFlags for a command that has a use for few of them. It takes
// the others too, so that a script can give every command the same, but does not list them.
func (s *source) addSomeFlags(cmd *cobra.Command, listed ...string) *cobra.Command {
	s.addFlags(cmd).Flags().VisitAll(func(flag *pflag.Flag) { flag.Hidden = !slices.Contains(listed, flag.Name) })
	return cmd
}

// read returns the graph that an argument names, and its plan if it names a plan.
func (s *source) read(arg string) (*topo.Graph, *plan.Plan, error) {
	g, err := topo.Generate(arg, s.options.Seed)
	if err == nil {
		s.tell(arg, g)
		g, err = s.measure(arg, g)
		return g, nil, err
	}
	if !errors.Is(err, topo.ErrNotGenerator) {
		return nil, nil, wrongCall{err}
	}
	name, data, err := s.readFile(arg)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, fmt.Errorf("%s is not a file; the built-in network is spelled abilene, and a generator like ring:8", arg)
	}
	if err != nil {
		return nil, nil, err
	}
	g, p, err := s.parse(name, data)
	if err != nil {
		return nil, nil, err
	}
	s.tell(name, g)
	return g, p, nil
}

// tell gives a graph's notes, once. That it has no links is too much for a summary.
func (s *source) tell(name string, g *topo.Graph) {
	if len(g.Notes) == 0 || s.noted[name] {
		return
	}
	if s.noted == nil {
		s.noted = map[string]bool{}
	}
	s.noted[name] = true
	if s.quiet && len(g.Links) > 0 {
		return
	}
	for _, note := range g.Notes {
		s.warn("%s: %s", name, note)
	}
}

func (s *source) parse(name string, data []byte) (*topo.Graph, *plan.Plan, error) {
	if !plan.IsFile(data) {
		g, err := s.metric.Parse(name, data)
		return g, nil, err
	}
	g, p, err := plan.Parse(name, data)
	// A script may give every command the same flags, so a plan that has costs keeps them.
	if err == nil && s.metric != "" && g.HasCosts() == (s.metric == topo.Hops) {
		return nil, nil, fmt.Errorf("%s is a plan, whose costs are settled; give --cost %s with its topology",
			name, s.metric)
	}
	return g, p, err
}

func (s *source) measure(name string, g *topo.Graph) (*topo.Graph, error) {
	g, err := s.metric.Measure(g)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return g, nil
}

// sumUpNotes gives one line in place of the notes on many files.
func (s *source) sumUpNotes(files int) {
	if files > 1 && len(s.noted) > 0 {
		s.warn("something was merged, renamed or ignored in %s, such as %s; `spinney inspect` says what",
			count(len(s.noted), "file"), slices.Min(slices.Collect(maps.Keys(s.noted))))
	}
}

func (e *env) readFile(arg string) (name string, data []byte, err error) {
	if arg == "-" {
		if e.piped == nil { // it may be asked for again, with another seed
			e.piped, err = plan.Read("standard input", e.stdin)
		}
		return "standard input", e.piped, err
	}
	data, err = plan.ReadFile(arg)
	return arg, data, err
}

// plan plans the argument. A plan is used as it is, unless a flag asks for another.
func (s *source) plan(arg string) (*plan.Plan, error) {
	g, p, err := s.read(arg)
	if err != nil {
		return nil, err
	}
	options := s.options
	if p != nil {
		if s.accepts(p) {
			return p, nil
		}
		options.Scheme = cmp.Or(options.Scheme, p.Scheme)
		options.Features = cmp.Or(options.Features, strings.Join(p.Features(), ","), "none")
	}
	if p, err = plan.New(g, options); err != nil {
		return nil, fmt.Errorf("%s: %w", arg, err)
	}
	return p, nil
}

// accepts reports whether a plan is all that the flags ask for.
func (s *source) accepts(p *plan.Plan) bool {
	o := s.options
	return cmp.Or(o.Scheme, p.Scheme) == p.Scheme && cmp.Or(o.Trees, p.Trees) == p.Trees && !o.Regrows() && p.HasFeaturesOf(o)
}

// addChangeFlags gives a command the planning flags for a plan that follows another.
func (s *source) addChangeFlags(cmd *cobra.Command) *cobra.Command {
	s.addFlags(cmd).Flags().BoolVar(&s.options.Renumber, "renumber", false,
		"grow every tree afresh, for the shortest paths")
	return cmd
}

// planAfter plans the epoch after old, unless the argument is such a plan already.
func (s *source) planAfter(old *plan.Plan, arg string) (*plan.Plan, error) {
	g, p, err := s.read(arg)
	if err != nil || p != nil && p.Follows(old) && s.accepts(p) {
		return p, err
	}
	if old.Graph.HasCosts() && !g.HasCosts() && s.metric == "" {
		s.warn("the last plan had costs, and this one counts hops; give --cost again to keep them")
	}
	if p, err = old.Next(g, s.options); err != nil {
		return nil, fmt.Errorf("%s: %w", arg, err)
	}
	return p, nil
}

// checkJoined refuses the planning flags for a network that plans for itself.
func (s *source) checkJoined(joined bool) error {
	for _, name := range []string{"scheme", "layers", "growth", "embedding", "trees", "root", "renumber", "features"} {
		if joined && s.flags.Changed(name) {
			return wrongCall{fmt.Errorf("a joined network makes its own plans, so --%s does not apply", name)}
		}
	}
	return nil
}
