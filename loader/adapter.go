package loader

import (
	"encoding/binary"

	"github.com/cilium/ebpf"

	"github.com/spinney-net/spinney/bpf"
)

// An Adapter is a veth pair that stands in for an uplink with no Ethernet header. These are indexes.
type Adapter struct {
	Uplink, FilterEnd, ProgramEnd int
	MAC                           [6]byte // of the ProgramEnd
	Joined                        bool    // as in an Endpoint
}

// LoadAdapter loads the tc filters for the ingress of the uplink, and of the FilterEnd. The caller closes them.
func (n *Node) LoadAdapter(a Adapter) (fromUplink, toUplink *ebpf.Program, err error) {
	spec, err := bpf.AdapterSpec()
	if err != nil {
		return nil, nil, err
	}
	spec.Variables = nil
	keepOnly(spec, []string{"from_uplink", "to_uplink"})
	setConstants(spec, map[string]int{
		"adapter_uplink":      a.Uplink,
		"adapter_filter_end":  a.FilterEnd,
		"adapter_program_end": a.ProgramEnd,
		"adapter_mac":         int(binary.LittleEndian.Uint64(append(a.MAC[:], 0, 0))),
		"adapter_joined":      map[bool]int{true: 1}[a.Joined],
	})
	c, err := n.load(spec)
	if err != nil {
		return nil, nil, err
	}
	defer c.Close()
	return c.DetachProgram("from_uplink"), c.DetachProgram("to_uplink"), nil
}
