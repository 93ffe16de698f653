package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/demo"
)

type demonstration struct {
	Steps    []demo.Step `json:"steps"`
	TCPBytes int64       `json:"tcp_bytes"`
}

func demoCommand(e *env) *cobra.Command {
	return verb("demo", "Let a lab of Abilene form by itself, break a link and a node under traffic, and show the detours and the new plans",
		func(ctx context.Context, _ []string) (err error) {
			var d demonstration
			d.TCPBytes, err = demo.Run(ctx, func(step demo.Step) {
				d.Steps = append(d.Steps, step)
				if !e.json {
					_ = writeTable(e.stdout, d.describeLatest) // a failure shows at the end
				}
			})
			if err != nil {
				return err
			}
			return report(e, d, func(t *table) {
				t.line("With that node still dead, %d MB crossed intact over TCP and IPv6. The lab is down.",
					d.TCPBytes>>20)
			})
		})
}

func (d *demonstration) describeLatest(t *table) {
	if len(d.Steps) == 1 {
		t.line("Abilene runs in network namespaces, with XDP deciding every hop. Its nodes get cables and a key, and no plan.")
		t.line("%s sends %s 1,000 UDP packets a second.", demo.From, demo.To)
		t.row()
	}
	step := d.Steps[len(d.Steps)-1]
	t.line("%s.", step.Event)
	t.row("  path", strings.Join(step.Path, " > "))
	t.row("  modes", strings.Join(step.Modes, ", then "))
	t.row("  lost", count(step.Lost, "packet"))
	t.row()
}
