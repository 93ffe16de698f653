package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

// A journey holds the flags that say what is down, and how one packet is routed.
type journey struct {
	links, nodes []string
	method       eval.Method
}

func (j *journey) addFlags(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Func("fail-link", "take down the link between `A,B` (repeatable)", func(link string) error {
		j.links = append(j.links, link)
		if !strings.Contains(link, ",") {
			return errors.New("give two names with a comma between")
		}
		return nil
	})
	cmd.Flags().StringArrayVar(&j.nodes, "fail-node", nil, "take down the `NODE` (repeatable)")
	return addMethodFlags(cmd, &j.method)
}

// A best is what the best paths between two nodes take, or -1 if there is none.
type best struct {
	hops int
	cost float64
}

// route returns what becomes of a packet.
func (j *journey) route(p *plan.Plan, ends []int, down eval.Failure) (route eval.Route, least best, err error) {
	if err := j.method.Check(p); err != nil {
		return route, least, wrongCall{err}
	}
	router, err := eval.NewRouter(j.method)
	if err != nil {
		return route, least, err
	}
	defer router.Close()
	router.Use(p, down)
	route, err = router.Route(ends[0], ends[1])
	return route, best{router.Shortest(ends[0], ends[1]), router.Cheapest(ends[0], ends[1])}, err
}

func findNodes(g *topo.Graph, names []string) (nodes []int, err error) {
	for _, name := range names {
		n, err := g.Find(name)
		if err != nil {
			return nil, err
		}
		nodes = append(nodes, n)
	}
	return nodes, nil
}

func (j *journey) failure(g *topo.Graph) (down eval.Failure, err error) {
	for _, link := range j.links {
		pair, err := findLink(g, link)
		if err != nil {
			return down, err
		}
		down.Links = append(down.Links, pair)
	}
	down.Nodes, err = findNodes(g, j.nodes)
	return down, err
}

// findLink tries every comma, since names such as "Washington, DC" have their own.
func findLink(g *topo.Graph, link string) (pair topo.Pair, err error) {
	for i, r := range link {
		if r == ',' {
			if pair, err = g.FindPair(strings.TrimSpace(link[:i]), strings.TrimSpace(link[i+1:])); err == nil {
				break
			}
		}
	}
	return pair, err
}
