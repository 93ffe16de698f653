package main

import (
	"context"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/internal/atomicfile"
	"github.com/spinney-net/spinney/userspace/plan"
)

type planSummary struct {
	File           string      `json:"file"`
	Epoch          uint16      `json:"epoch"`
	Nodes          int         `json:"nodes"`
	Scheme         plan.Scheme `json:"scheme"`
	Trees          int         `json:"trees"`
	HopLimit       uint16      `json:"hop_limit"`
	HeaderBytes    int         `json:"header_bytes"`
	MaxHeaderBytes int         `json:"max_header_bytes"`
}

func planCommand(e *env) *cobra.Command {
	var output string
	s := &source{env: e}
	cmd := s.addFlags(verb("plan TOPOLOGY", "Give every node its coordinates and addresses, and write them to a plan file",
		func(_ context.Context, args []string) error {
			if output == "" {
				return wrongCall{errors.New("name the plan file with -o FILE, or -o - for standard output")}
			}
			p, err := s.plan(args[0])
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
			if err := atomicfile.Write(output, data, 0o644); err != nil {
				return err
			}
			summary := planSummary{File: output, Epoch: p.Epoch, Nodes: len(p.Graph.Nodes), Scheme: p.Scheme, Trees: p.Trees, HopLimit: p.HopLimit}
			summary.HeaderBytes, summary.MaxHeaderBytes = p.HeaderSize()
			return report(e, summary, summary.describe)
		}))
	cmd.Flags().StringVarP(&output, "output", "o", "", "the plan `FILE` to write")
	return cmd
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && infoA.Mode().IsRegular() && os.SameFile(infoA, infoB)
}

func (s planSummary) describe(t *table) {
	t.line("Wrote %s: epoch %d, %s, scheme %s on %s.", s.File, s.Epoch, count(s.Nodes, "node"), s.Scheme, count(s.Trees, "tree"))
	t.line("The header adds %d bytes, and at most %d in recovery. The hop limit is %d.", s.HeaderBytes, s.MaxHeaderBytes, s.HopLimit)
}

func isPlanFile(path string) bool {
	data, err := os.ReadFile(path)
	return err == nil && plan.IsFile(data)
}
