package main

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/cmd/internal/labd"
	"github.com/spinney-net/spinney/testenv/lab"
)

func (l *labVerbs) impair() *cobra.Command {
	var how lab.Impairment
	link := l.verb("link A B", "Make every link between two nodes lossy, slow or narrow, each way, until `lab heal`",
		func(ctx context.Context, nodes []string) error {
			if how == (lab.Impairment{}) {
				return wrongCall{errors.New("give --loss, --delay, --rate or --mtu")}
			}
			if err := how.Check(); err != nil {
				return wrongCall{err}
			}
			status, err := labd.ImpairCall.Do(ctx, l.dir, labd.Impairment{Nodes: [2]string(nodes), How: how})
			if err != nil {
				return err
			}
			return report(l.env, status, func(t *table) {
				t.line("The link %s - %s is impaired; `spinney lab show` says what its ends make of it.",
					nodes[0], nodes[1])
			})
		})
	flags := link.Flags()
	flags.Func("loss", "the `PERCENT` of frames to lose", func(text string) error {
		percent, err := strconv.ParseFloat(strings.TrimSuffix(text, "%"), 64)
		how.Loss = percent / 100
		if err != nil {
			return errors.New("give a percentage, such as 10")
		}
		return nil
	})
	flags.DurationVar(&how.Delay, "delay", 0, "how long to hold each frame, such as 20ms")
	flags.Func("rate", "the `RATE`, such as 10mbit, behind a queue of 200 ms", func(text string) (err error) {
		how.Rate, err = parseRate(text)
		return err
	})
	flags.IntVar(&how.MTU, "mtu", 0, "drop the frames that carry more than this many bytes")
	return group("impair", "Make a link worse, without breaking it", link)
}

func parseRate(text string) (int64, error) {
	for unit, bits := range map[string]float64{"kbit": 1e3, "mbit": 1e6, "gbit": 1e9} {
		digits, found := strings.CutSuffix(strings.ToLower(text), unit)
		if number, err := strconv.ParseFloat(digits, 64); found && err == nil && number > 0 && number*bits <= 1e12 {
			return int64(number * bits), nil
		}
	}
	return 0, errors.New("give a number of kbit, mbit or gbit")
}
