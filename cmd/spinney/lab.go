package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/labd"
	"github.com/spinney-net/spinney/cmd/internal/rpc"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/privilege"
	"github.com/spinney-net/spinney/userspace/plan"
)

const defaultLab = "default"

// labVerbs are the commands that act on the lab with one name.
type labVerbs struct {
	*env
	name, dir string
}

func labCommand(e *env) *cobra.Command {
	l := &labVerbs{env: e}
	serve := verb("serve", "Be the process behind a lab", func(ctx context.Context, _ []string) error {
		return labd.Serve(ctx, e.stdin, e.stdout)
	})
	serve.Hidden = true
	cmd := group("lab", "Run a whole network on this machine, in namespaces",
		l.up(), l.status(), l.show(), l.liveMap(), l.exec(), l.trace(), l.capture(),
		l.fail(), l.impair(), l.heal(), l.apply(), l.list(), l.down(), serve)
	cmd.PersistentFlags().StringVar(&l.name, "name", defaultLab, "the `LAB`; those with different names coexist")
	return cmd
}

// verb makes a command that needs privilege and a valid name.
func (l *labVerbs) verb(use, short string, do func(ctx context.Context, args []string) error) *cobra.Command {
	return verb(use, short, func(ctx context.Context, args []string) (err error) {
		if l.dir, err = fabric.Dir(l.name); err != nil {
			return wrongCall{err}
		}
		if err := privilege.Check("a lab", privilege.Lab); err != nil {
			return err
		}
		if err = do(ctx, args); errors.Is(err, rpc.ErrNobody) {
			err = fmt.Errorf("no lab named %q is up; %s", l.name, cmp.Or(l.others(), "start one with `spinney lab up`"))
		}
		return err
	})
}

// others points to the labs that may have been meant, if there are any.
func (l *labVerbs) others() string {
	names := slices.DeleteFunc(fabric.Names(), func(name string) bool { return name == l.name })
	if len(names) == 0 {
		return ""
	}
	return "--name chooses among the others: " + strings.Join(names, ", ")
}

func (l *labVerbs) up() *cobra.Command {
	var (
		probes probeFlags
		areas  geocastFlags
		order  labd.Order
	)
	s := &source{env: l.env}
	cmd := s.addFlags(l.verb("up TOPOLOGY", "Build a lab, and return once it forwards",
		func(ctx context.Context, args []string) error {
			start := time.Now()
			if err := probes.check(); err != nil {
				return err
			}
			if err := s.checkJoined(order.Join); err != nil {
				return err
			}
			if (order.Seal || order.Invite) && !order.Join {
				return wrongCall{errors.New("--seal and --invite need --join, since the nodes of a plan file have no keys")}
			}
			p, err := s.plan(args[0])
			if err != nil {
				return err
			}
			order.Name = l.name
			order.ProbeInterval = probes.interval
			order.ProbeMisses = probes.misses
			if order.Geocast, err = areas.config(); err != nil {
				return err
			}
			if order.Plan, err = p.Marshal(); err != nil {
				return err
			}
			progress, finish := l.progress("building")
			err = labd.Start(ctx, []string{"lab", "serve", "--name", l.name}, order, progress)
			finish()
			if err != nil {
				return err
			}
			status, err := labd.StatusCall.Do(context.WithoutCancel(ctx), l.dir, rpc.None{})
			if err != nil {
				return err
			}
			return report(l.env, status, func(t *table) {
				t.line("The lab %q forwards: %s and %s, up in %.1f s.",
					l.name, count(len(status.Nodes), "node"), count(len(status.Links), "link"), time.Since(start).Seconds())
			})
		}))
	cmd.Flags().BoolVar(&order.Join, "join", false,
		"give the nodes cables and a key, and no plan; return once they have settled")
	cmd.Flags().BoolVar(&order.Seal, "seal", false, "with --join, seal every link")
	cmd.Flags().BoolVar(&order.Invite, "invite", false, "with --join, give each node a key of its own")
	probes.add(cmd.Flags())
	areas.add(cmd.Flags())
	return cmd
}

func (l *labVerbs) plan(ctx context.Context) (*plan.Plan, error) {
	file, err := labd.PlanCall.Do(ctx, l.dir, rpc.None{})
	if err != nil {
		return nil, err
	}
	return plan.Unmarshal(file)
}

func (l *labVerbs) apply() *cobra.Command {
	s := &source{env: l.env}
	return s.addChangeFlags(l.verb("apply TOPOLOGY", "Move the lab to a changed topology, without losing a packet",
		func(ctx context.Context, args []string) error {
			old, err := l.plan(ctx)
			if err != nil {
				return err
			}
			before, err := labd.StatusCall.Do(ctx, l.dir, rpc.None{})
			if err := cmp.Or(err, s.checkJoined(before.Joined)); err != nil {
				return err
			}
			next, err := s.planAfter(old, args[0])
			if err != nil {
				return err
			}
			file, err := next.Marshal()
			if err != nil {
				return err
			}
			status, err := labd.ApplyCall.Do(ctx, l.dir, file)
			if err != nil {
				return err
			}
			return report(l.env, status, func(t *table) {
				t.line("The lab %q is in epoch %d, with %s and %s.",
					l.name, status.Epoch, count(len(status.Nodes), "node"), count(len(status.Links), "link"))
				if !status.Joined {
					t.line("%s", changeOf(old, next))
				}
			})
		}))
}

func (l *labVerbs) list() *cobra.Command {
	type entry struct {
		Name  string `json:"name"`
		Nodes int    `json:"nodes"` // 0 unless it answers
	}
	return l.verb("list", "List the labs on this machine", func(ctx context.Context, _ []string) error {
		labs := []entry{}
		for _, name := range fabric.Names() {
			if dir, err := fabric.Dir(name); err == nil {
				status, _ := labd.StatusCall.Do(ctx, dir, rpc.None{})
				labs = append(labs, entry{name, len(status.Nodes)})
			}
		}
		return report(l.env, map[string][]entry{"labs": labs}, func(t *table) {
			for _, lab := range labs {
				if lab.Nodes > 0 {
					t.row(lab.Name, count(lab.Nodes, "node"))
				} else {
					t.row(lab.Name, "does not answer; `lab down` clears it if it was killed, and refuses if it is starting or is another program's")
				}
			}
		})
	})
}

func (l *labVerbs) down() *cobra.Command {
	return l.verb("down", "Remove a lab, even a killed one, and end the programs on its nodes",
		func(ctx context.Context, _ []string) error {
			existed, err := labd.Down(ctx, l.name)
			if err != nil {
				return err
			}
			return report(l.env, map[string]bool{"removed": existed}, func(t *table) {
				switch others := l.others(); {
				case existed:
					t.line("The lab %q is down.", l.name)
				case others != "":
					t.line("No lab named %q was up; %s.", l.name, others)
				default:
					t.line("No lab named %q was up.", l.name)
				}
			})
		})
}
