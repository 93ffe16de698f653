// Spinney forwards IP in XDP, by greedy routing on spanning-tree coordinates.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/internal/memory"
)

func main() {
	memory.Fit()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	context.AfterFunc(ctx, stop) // a second signal does not wait for the cleaning up
	status := run(ctx, os.Args[1:], &env{stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr})
	stop()
	os.Exit(status)
}

// An env is what a command may use of the world around it.
type env struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	json           bool
	reported       bool   // a result has been written
	piped          []byte // all of stdin, once it has been read
}

// A failure is an error of a command that was called correctly. Any other is a wrong call.
type failure struct{ error }

// A wrongCall is a mistake in the arguments that a command found for itself.
type wrongCall struct{ error }

func run(ctx context.Context, args []string, e *env) (status int) {
	root := newRoot(e)
	root.SetArgs(protectAreas(args))
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if _, failed := errors.AsType[failure](err); !failed {
		e.json = e.json || slices.Contains(args, "--json") // the flags may not have been read that far
		e.fail("%s; see `%s --help`", strings.Join(strings.Fields(err.Error()), " "), cmd.CommandPath())
		return 2
	}
	if errors.Is(ctx.Err(), context.Canceled) {
		err = errors.New("interrupted")
	}
	e.fail("%v", err)
	return 1
}

func newRoot(e *env) *cobra.Command {
	cobra.EnableCommandSorting = false
	root := group("spinney", "Forward IP in XDP, by greedy routing on spanning-tree coordinates",
		offline(inspectCommand(e)), offline(planCommand(e)), offline(traceCommand(e)), offline(evalCommand(e)),
		offline(drawCommand(e)), offline(reportCommand(e)), geocastCommand(e),
		demoCommand(e), labCommand(e), benchCommand(e),
		keyCommand(e), inviteCommand(e), revokeCommand(e),
		joinCommand(e), runCommand(e), serviceCommand(e), reloadCommand(e), applyCommand(e),
		statusCommand(e), forgetCommand(e), showCommand(e), mapCommand(e), nodesCommand(e), routesCommand(e), prefixCommand(e), drainCommand(e), exportCommand(e),
		captureCommand(e), unloadCommand(e), doctorCommand(e), manualCommand(e))
	root.Version = version()
	root.Long = root.Short + ".\n\n" + topologyHelp
	root.SilenceErrors = true
	root.SilenceUsage = true
	root.PersistentFlags().BoolVar(&e.json, "json", false, "write one JSON document to standard output")
	root.SetOut(e.stdout)
	root.SetErr(e.stderr)
	return root
}

// offline marks a command that leaves nothing to clean up, so that a signal ends it at once.
func offline(cmd *cobra.Command) *cobra.Command {
	cmd.PersistentPreRun = func(*cobra.Command, []string) { signal.Reset() }
	return cmd
}

// group makes a command that only holds others.
func group(name, short string, verbs ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, SuggestionsMinimumDistance: 2, Args: cobra.ArbitraryArgs}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			cmd.SetOut(cmd.ErrOrStderr())
			return errors.Join(cmd.Help(), errors.New("name a command"))
		}
		if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
			return fmt.Errorf("no command is named %q, but one is %q", args[0], near[0])
		}
		return fmt.Errorf("no command is named %q", args[0])
	}
	cmd.AddCommand(verbs...)
	return cmd
}

// verb makes a command. Use names its arguments, in capitals, which are counted.
func verb(use, short string, do func(ctx context.Context, args []string) error) *cobra.Command {
	wanted := strings.Fields(strings.ReplaceAll(use, " --", ""))[1:]
	return &cobra.Command{
		Use: use, Short: short,
		Args: func(_ *cobra.Command, args []string) error { return countArguments(wanted, args) },
		RunE: func(cmd *cobra.Command, args []string) error {
			err := do(cmd.Context(), args)
			if _, wrong := errors.AsType[wrongCall](err); err != nil && !wrong {
				return failure{err}
			}
			return err
		},
	}
}

func countArguments(wanted, args []string) error {
	if len(args) < len(wanted) && !strings.HasPrefix(wanted[len(args)], "[") {
		return fmt.Errorf("%s is missing", strings.TrimSuffix(wanted[len(args)], "..."))
	}
	switch {
	case len(args) <= len(wanted):
		return nil
	case len(wanted) == 0:
		return fmt.Errorf("this command takes no argument, such as %q", args[0])
	case strings.HasSuffix(wanted[len(wanted)-1], "..."):
		return nil
	default:
		return fmt.Errorf("%q is one argument too many (quote a name that has spaces)", args[len(wanted)])
	}
}
