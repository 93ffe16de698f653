package bench

import (
	"github.com/cilium/ebpf"
)

// verdicts counts what a foreign program makes of each of its frames. A repeated
// test run tells only the last verdict, so these runs are single, and are not timed.
func (h *harness) verdicts() (map[string]int, error) {
	if h.foreign == nil {
		return nil, nil
	}
	counts := map[string]int{}
	return counts, h.on(func() error {
		for _, frame := range h.frames {
			verdict, err := h.program.Run(&ebpf.RunOptions{Data: frame})
			if err != nil {
				return err
			}
			counts[verdictName(verdict)]++
		}
		return nil
	})
}

func verdictName(verdict uint32) string {
	names := []string{"XDP_ABORTED", "XDP_DROP", "XDP_PASS", "XDP_TX", "XDP_REDIRECT"}
	if verdict < uint32(len(names)) {
		return names[verdict]
	}
	return "invalid"
}
