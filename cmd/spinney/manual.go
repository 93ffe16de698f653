package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// manualCommand writes spinney(8) from the commands themselves, so that it cannot go stale.
// cobra/doc would spread it over 55 pages, and show `--key=""` for `--key FILE`.
func manualCommand(e *env) (cmd *cobra.Command) {
	cmd = verb("manual", "Write the manual page", func(context.Context, []string) error {
		var page strings.Builder
		root := cmd.Root()
		summary := strings.ToLower(root.Short[:1]) + root.Short[1:]
		fmt.Fprintf(&page, manualHead, roff(root.Version), roff(summary), roff(topologyHelp))
		describeCommands(&page, root)
		_, err := io.WriteString(e.stdout, page.String()+manualTail)
		return err
	})
	cmd.Hidden = true
	return cmd
}

func describeCommands(page *strings.Builder, parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if !cmd.IsAvailableCommand() || parent.Name() == "completion" {
			continue
		}
		fmt.Fprintf(page, ".SS %s\n", roff(parent.CommandPath()+" "+cmd.Use))
		for line := range strings.Lines(strings.TrimSpace(cmp.Or(cmd.Long, cmd.Short+"."))) {
			fmt.Fprintf(page, "\\&%s\n", roff(strings.TrimSuffix(line, "\n")))
		}
		cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
			if flag.Hidden {
				return
			}
			value, usage := pflag.UnquoteUsage(flag)
			name := "--" + flag.Name
			if flag.Shorthand != "" {
				name = "-" + flag.Shorthand + ", " + name
			}
			if !slices.Contains([]string{"", "0", "0s", "false", "[]"}, flag.DefValue) {
				usage += " (default " + flag.DefValue + ")"
			}
			fmt.Fprintf(page, ".TP\n\\fB%s\\fR \\fI%s\\fR\n\\&%s\n", roff(name), roff(value), roff(usage))
		})
		describeCommands(page, cmd)
	}
}

var roff = strings.NewReplacer(`\`, `\e`, "-", `\-`, "`", `\(ga`).Replace

const manualHead = `.TH SPINNEY 8 "" "Spinney %s"
.SH NAME
spinney \- %s
.SH SYNOPSIS
.B spinney
.I COMMAND
.RI [ ARGUMENT ]...
.RB [ \-\-json ]
.SH DESCRIPTION
Spinney carries IPv4 and IPv6 between Linux hosts.
A transit node knows only what lies within two hops, and gets round a dead link or node in the kernel.
.PP
%s
.PP
With
.BR \-\-json ,
standard output is one JSON document.
Progress and warnings go to standard error.
.SH COMMANDS
`

const manualTail = `.SH EXIT STATUS
0 on success, 2 for a wrong call, and 1 otherwise.
.SH FILES
.TP
.I /etc/spinney/spinney.yaml
The service's settings, with a key for each flag of
.B join
and
.BR run .
.TP
.I /etc/spinney/network.plan
The plan with which the service first starts, unless it joins a network.
.TP
.I /etc/default/spinney
The service's further flags, as SPINNEY_FLAGS.
.TP
.I /var/lib/spinney
The plans that this host holds, and its control socket.
.TP
.I /run/spinney/labs
Each lab's control socket and log.
.SH SEE ALSO
The deployment, recovery and security pages in
.IR /usr/share/doc/spinney .
`
