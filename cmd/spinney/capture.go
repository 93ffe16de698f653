package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
	"github.com/spf13/cobra"

	"github.com/spinney-net/spinney/bpf"
	"github.com/spinney-net/spinney/cmd/internal/capture"
	"github.com/spinney-net/spinney/cmd/internal/host"
	"github.com/spinney-net/spinney/userspace/agent"
)

func captureCommand(e *env) *cobra.Command {
	var dir string
	r := &recorder{env: e}
	return r.addFlags(withStateDir(&dir, verb("capture", "Show the frames that this host sends, delivers and drops, or save them",
		func(ctx context.Context, _ []string) error { return host.Explain(dir, r.record(ctx, dir, "")) })))
}

// A recorder writes a capture to the terminal and to a file.
type recorder struct {
	*env
	count    int
	duration time.Duration
	quiet    bool
	calls    bool
	file     *os.File
	pcap     *pcapgo.Writer
	summary  captureSummary
}

type captureSummary struct {
	File   string `json:"file,omitempty"`
	Frames int    `json:"frames"`
	Missed uint64 `json:"missed"` // came too fast to capture
}

var errEnough = errors.New("the count is reached")

func (r *recorder) addFlags(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().StringVarP(&r.summary.File, "write", "w", "",
		"save the frames in this pcap `FILE`, or - for standard output")
	cmd.Flags().IntVarP(&r.count, "count", "c", 0, "stop after `N` frames")
	cmd.Flags().DurationVar(&r.duration, "duration", 0, "stop after this long, such as 10s")
	cmd.Flags().BoolVarP(&r.quiet, "quiet", "q", false, "do not show the frames")
	cmd.Flags().BoolVar(&r.calls, "calls", false, "also take the calls to gateways, which are otherwise left out unless dropped")
	return cmd
}

func (r *recorder) record(ctx context.Context, dir, node string) error {
	if r.count < 0 || r.duration < 0 {
		return wrongCall{errors.New("--count and --duration cannot be negative")}
	}
	if r.summary.File == "-" && r.json {
		return wrongCall{errors.New("--json and -w - cannot share standard output")}
	}
	if r.duration > 0 {
		var cancel func()
		ctx, cancel = context.WithTimeout(ctx, r.duration)
		defer cancel()
	}
	err := capture.Call.Do(ctx, dir, node, r.take)
	if errors.Is(err, errEnough) || ctx.Err() != nil { // Ctrl-C is the usual way to end one
		err = nil
	}
	if r.file != nil {
		err = cmp.Or(err, r.file.Close())
	}
	if err != nil {
		return err
	}
	return report(r.env, r.summary, func(*table) {
		r.warn("captured %s; %d came too fast", count(r.summary.Frames, "frame"), r.summary.Missed)
	})
}

func (r *recorder) take(frame agent.Frame) error {
	if frame.Data == nil {
		return r.begin()
	}
	r.summary.Missed += frame.Lost
	if !r.calls && frame.Fate != bpf.FateDropped && capture.IsCall(frame) {
		return nil
	}
	r.summary.Frames++
	if r.pcap != nil {
		info := gopacket.CaptureInfo{Timestamp: frame.Time, CaptureLength: len(frame.Data), Length: len(frame.Data)}
		if err := r.pcap.WritePacket(info, frame.Data); err != nil {
			return err
		}
	}
	if !r.quiet && !r.json && r.summary.File != "-" {
		if _, err := fmt.Fprintln(r.stdout, plain(capture.Describe(frame))); err != nil {
			return err
		}
	}
	if r.summary.Frames == r.count {
		return errEnough
	}
	return nil
}

// begin opens the file only now, so that a capture that cannot start spares an older one.
func (r *recorder) begin() (err error) {
	const snapLength = 1 << 16
	if r.summary.File != "" {
		w := r.stdout
		if r.summary.File != "-" {
			if r.file, err = os.OpenFile(r.summary.File, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err != nil {
				return err
			}
			w = r.file
		}
		r.pcap = pcapgo.NewWriter(w)
		err = r.pcap.WriteFileHeader(snapLength, layers.LinkTypeEthernet)
	}
	r.warn("capturing; Ctrl-C ends it")
	return err
}
