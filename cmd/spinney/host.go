package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/spinney-net/spinney/cmd/internal/config"
	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/cmd/internal/sandbox"
)

const (
	defaultStateDir = "/var/lib/spinney"
	defaultConfig   = "/etc/spinney/spinney.yaml"
)

// hostCommand makes a verb that runs an agent.
func hostCommand(e *env, k kind, use, short string) (cmd *cobra.Command) {
	var file string
	given := newHostFlags(k)
	cmd = verb(use, short, func(ctx context.Context, interfaces []string) error {
		log := slog.New(slog.NewTextHandler(e.stderr, nil))
		if e.json {
			log = slog.New(slog.NewJSONHandler(e.stderr, nil))
		}
		load := func() (host.Options, error) {
			all := given.with(interfaces)
			if err := readSettings(file, cmd.Flags().Changed("config"), all.set); err != nil {
				return host.Options{}, sandbox.ExplainReading(err)
			}
			options, err := all.options(log)
			if err == nil {
				err = fitToHost(&options)
			}
			err = sandbox.ExplainReading(err)
			if _, missing := os.Stat(file); err != nil && missing == nil {
				err = fmt.Errorf("with the settings of %s: %w", file, err)
			}
			return options, err
		}
		var reloader host.Reloader
		if k == joined || file != "" {
			reloader = host.Reloader{Signals: hangUps(), Load: load}
		}
		options, err := load()
		if err != nil {
			return err
		}
		runtime.GOMAXPROCS(1) // or each probe wakes a second thread, to look for work that is not there
		return sandbox.ExplainReading(host.Run(ctx, options, reloader))
	})
	if k == either {
		file = defaultConfig
	}
	cmd.Flags().StringVar(&file, "config", file,
		"the `FILE` of settings, with a key for each other flag; a flag that is given wins")
	cmd.Flags().AddFlagSet(given.set)
	return cmd
}

func readSettings(file string, needed bool, flags *pflag.FlagSet) error {
	if file == "" {
		return nil
	}
	err := config.Apply(file, flags)
	if !needed && errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// hangUps takes SIGHUP from main, where it ends a command.
func hangUps() <-chan os.Signal {
	signals := make(chan os.Signal, 1)
	signal.Ignore(syscall.SIGHUP)
	signal.Notify(signals, syscall.SIGHUP)
	return signals
}

func withStateDir(dir *string, cmd *cobra.Command) *cobra.Command {
	addStateDir(dir, cmd.Flags())
	return cmd
}

func addStateDir(dir *string, flags *pflag.FlagSet) {
	flags.StringVar(dir, "state-dir", defaultStateDir, "the `DIR` of this host's plans and control socket")
}
