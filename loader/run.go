package loader

import (
	"fmt"

	"github.com/cilium/ebpf"
)

// A Verdict is what an XDP program tells the driver to do with a frame.
type Verdict uint32

// The verdicts, as in the kernel's enum xdp_action.
const (
	Aborted Verdict = iota
	Drop
	Pass
	TX
	Redirect
)

// headroom is as much as a frame can grow.
const headroom = 256

// Run puts one frame through a program, with no interface. Nothing is sent.
func Run(program *ebpf.Program, frame []byte) (Verdict, []byte, error) {
	options := ebpf.RunOptions{Data: frame, DataOut: make([]byte, len(frame)+headroom)}
	verdict, err := program.Run(&options)
	if err != nil {
		return Aborted, nil, fmt.Errorf("test-running the XDP program: %w", err)
	}
	return Verdict(verdict), options.DataOut, nil
}
