package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/doctor"
)

func doctorCommand(e *env) *cobra.Command {
	return verb("doctor [IFACE]...", "Say what this kernel and its interfaces can do, and how to mend what they cannot",
		func(_ context.Context, args []string) error {
			findings := doctor.Examine(args)
			err := report(e, map[string][]doctor.Finding{"findings": findings}, func(t *table) {
				for _, f := range findings {
					t.row(f.Subject, f.Grade, f.Detail)
					if f.Cure != "" {
						t.row("", "", "cure: "+f.Cure)
					}
				}
			})
			if i := slices.IndexFunc(findings, func(f doctor.Finding) bool { return f.Grade == doctor.Fault }); i >= 0 {
				return fmt.Errorf("%s: %s", findings[i].Subject, findings[i].Detail)
			}
			return err
		})
}
