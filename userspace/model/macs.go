package model

import "slices"

// isForThisHost reports whether a frame other than a probe is addressed to the node.
func (f *Forwarder) isForThisHost(frame []byte) bool {
	return len(f.MACs) == 0 || slices.Contains(f.MACs, [6]byte(frame))
}
