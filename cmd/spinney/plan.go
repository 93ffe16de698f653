package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/internal/atomicfile"
	"github.com/spinney-net/spinney/userspace/plan"
)

type planSummary struct {
	File           string      `json:"file"`
	Epoch          uint16      `json:"epoch"`
	Nodes          int         `json:"nodes"`
	Scheme         plan.Scheme `json:"scheme"`
	Trees          int         `json:"trees"`
	Features       []string    `json:"features"`
	DepthFirst     bool        `json:"depth_first"`
	HopLimit       uint16      `json:"hop_limit"`
	HeaderBytes    int         `json:"header_bytes"`
	MaxHeaderBytes int         `json:"max_header_bytes"`
	CarrierBytes   int         `json:"carrier_bytes"`
	HostMTU        int         `json:"host_mtu"`
	Change         *change     `json:"change,omitempty"`
}

func planCommand(e *env) *cobra.Command {
	var output, from string
	s := &source{env: e}
	cmd := s.addChangeFlags(verb("plan TOPOLOGY", "Give every node its coordinates and addresses, and write them to a plan file",
		func(_ context.Context, args []string) error {
			if output == "" {
				return wrongCall{errors.New("name the plan file with -o FILE, or -o - for standard output")}
			}
			p, change, err := s.planFrom(from, args[0])
			if err != nil {
				return err
			}
			data, err := p.Marshal()
			if err != nil {
				return err
			}
			if output == "-" {
				_, err := e.stdout.Write(data)
				return err
			}
			if sameFile(args[0], output) && !isPlanFile(output) {
				return wrongCall{errors.New("the plan would overwrite its own topology")}
			}
			if from == "" && replacesAnotherPlan(output, data) {
				e.warn("%s held another plan, and the new one starts again at epoch %d; running hosts can move only to one made with --from", output, p.Epoch)
			}
			if err := atomicfile.Write(output, data, 0o644); err != nil {
				return err
			}
			summary := planSummary{
				File:       output,
				Epoch:      p.Epoch,
				Nodes:      len(p.Graph.Nodes),
				Scheme:     p.Scheme,
				Trees:      p.Trees,
				Features:   append([]string{}, p.Features()...),
				DepthFirst: p.Has(bpf.ModeDepthFirst),
				HopLimit:   p.HopLimit,
				HostMTU:    p.HostMTU(),
				Change:     change,
			}
			summary.HeaderBytes, summary.MaxHeaderBytes = p.HeaderSize()
			summary.CarrierBytes = p.LinkMTU() - summary.MaxHeaderBytes - summary.HostMTU
			return report(e, summary, summary.describe)
		}))
	cmd.Flags().StringVarP(&output, "output", "o", "", "the plan `FILE` to write")
	cmd.Flags().StringVar(&from, "from", "",
		"plan the epoch after this `PLAN`, and keep what coordinates and addresses can be kept")
	return cmd
}

func replacesAnotherPlan(path string, data []byte) bool {
	if !isPlanFile(path) {
		return false
	}
	old, err := plan.ReadFile(path)
	return err == nil && !bytes.Equal(old, data)
}

func (s *source) planFrom(from, arg string) (*plan.Plan, *change, error) {
	if from == "" {
		p, err := s.plan(arg)
		return p, nil, err
	}
	name, data, err := s.readFile(from)
	if err != nil {
		return nil, nil, err
	}
	old, err := plan.Unmarshal(data)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", name, err)
	}
	p, err := s.planAfter(old, arg)
	if err != nil {
		return nil, nil, err
	}
	return p, changeOf(old, p), nil
}

// A change counts what became of the nodes from one plan to the next.
type change struct {
	Joined     int `json:"joined"`
	Left       int `json:"left"`
	Renumbered int `json:"renumbered"`
}

func changeOf(old, next *plan.Plan) *change {
	c := &change{Left: len(old.Graph.Nodes)}
	for n, node := range next.Graph.Nodes {
		was, existed := old.Graph.Lookup(node.Name)
		if !existed {
			c.Joined++
			continue
		}
		c.Left--
		if !slices.Equal(old.Labels(was), next.Labels(n)) {
			c.Renumbered++
		}
	}
	return c
}

func (c *change) String() string {
	return fmt.Sprintf("Nodes: %d joined, %d left, %d renumbered.", c.Joined, c.Left, c.Renumbered)
}

func (s planSummary) describe(t *table) {
	t.line("Wrote %s: epoch %d, %s, scheme %s on %s.",
		s.File, s.Epoch, count(s.Nodes, "node"), s.Scheme, count(s.Trees, "tree"))
	switch {
	case len(s.Features) > 0:
		t.line("Features: %s. For hosts that are too old to know them, add --features none.", strings.Join(s.Features, ", "))
	case slices.Contains([]plan.Scheme{plan.Auto, plan.GFR, plan.GP}, s.Scheme) && s.Change != nil:
		t.line("It has no features. Once every host is upgraded, add --features all --renumber.")
	}
	switch {
	case s.DepthFirst:
		t.line("After any failures, a depth-first search finds what path is left.")
	case s.Scheme == plan.Auto:
		t.line("It survives any one failure. After more, gravity-pressure finds most of the paths that are left.")
	}
	t.line("The header adds %d bytes, and at most %d in recovery.", s.HeaderBytes, s.MaxHeaderBytes)
	if s.CarrierBytes > 0 {
		t.line("UDP links add up to %d more.", s.CarrierBytes)
	}
	t.line("That leaves hosts an MTU of %d.", s.HostMTU)
	if s.Change != nil {
		t.line("%s", s.Change)
	}
}

func isPlanFile(path string) bool {
	data, err := plan.ReadFile(path)
	return err == nil && plan.IsFile(data)
}
