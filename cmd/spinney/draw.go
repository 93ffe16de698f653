package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/draw"
	"github.com/spinney-net/spinney/userspace/eval"
	"github.com/spinney-net/spinney/userspace/plan"
)

func checkPictureName(output string) error {
	if output == "" {
		return wrongCall{errors.New("name the picture with -o FILE.svg, or -o - for standard output")}
	}
	otherFormats := []string{".png", ".jpg", ".jpeg", ".gif", ".webp", ".pdf", ".eps"}
	if slices.Contains(otherFormats, strings.ToLower(filepath.Ext(output))) {
		return wrongCall{fmt.Errorf("pictures are SVG, which %s would not say; name it FILE.svg and convert that",
			output)}
	}
	return nil
}

// An artist holds the flags of draw.
type artist struct {
	*source
	journey
	output string
	layout draw.Layout
	tree   int
}

func drawCommand(e *env) *cobra.Command {
	a := &artist{source: &source{env: e}, layout: draw.Auto}
	cmd := a.source.addFlags(verb("draw TOPOLOGY [SRC] [DST]", "Draw a network as SVG, with a tree, a path, a failure and its detour",
		func(_ context.Context, args []string) error {
			if err := checkPictureName(a.output); err != nil {
				return err
			}
			if len(args) == 2 {
				return wrongCall{errors.New("DST is missing")}
			}
			p, err := a.plan(args[0])
			if err != nil {
				return err
			}
			picture, err := a.compose(p, filepath.Base(args[0]), args[1:])
			if err != nil {
				return err
			}
			svg, err := picture.SVG()
			if err != nil {
				return err
			}
			return e.save(a.output, svg, args[0])
		}))
	flags := cmd.Flags()
	flags.StringVarP(&a.output, "output", "o", "", "the SVG `FILE` to write")
	flags.IntVar(&a.tree, "tree", 0,
		"show tree `N` of the plan, from 0, or -1 for none (default: 0, unless a path is shown)")
	flags.Var(oneOf(&a.layout, draw.Auto, draw.Links, draw.Exact), "layout",
		"auto uses any geography, and evens out the disk; exact gives the disk's true points")
	return a.journey.addFlags(cmd)
}

func (a *artist) compose(p *plan.Plan, title string, endNames []string) (picture draw.Picture, err error) {
	picture = draw.Picture{Graph: p.Graph, Title: title, Disk: p.Disk, Layout: a.layout}
	if a.tree < -1 || a.tree >= len(p.Embedding) {
		return picture, wrongCall{fmt.Errorf("--tree: the plan has trees 0 to %d", len(p.Embedding)-1)}
	}
	if a.tree >= 0 && (len(endNames) == 0 || a.flags.Changed("tree") || p.Disk != nil) {
		picture.Tree = p.Embedding[a.tree]
	}
	if picture.Failure, err = a.failure(p.Graph); err != nil {
		return picture, err
	}
	if picture.Ends, err = findNodes(p.Graph, endNames); err != nil || len(endNames) == 0 {
		return picture, err
	}
	picture.Title += fmt.Sprintf(": %s to %s", endNames[0], endNames[1])
	if picture.Before, _, err = a.route(p, picture.Ends, eval.Failure{}); err != nil {
		return picture, err
	}
	picture.Route, _, err = a.route(p, picture.Ends, picture.Failure)
	return picture, err
}
