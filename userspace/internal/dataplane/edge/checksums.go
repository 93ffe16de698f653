package edge

import (
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
)

// VerifyChecksums makes the host check every packet that it is given. In generic mode a
// NIC's word that a datagram is sound outlasts its unwrapping, and is then taken for the
// packet inside. XDP cannot withdraw that word, but a filter of tc can.
func (e *Edge) VerifyChecksums() error {
	const (
		levelReset = 3  // BPF_CSUM_LEVEL_RESET
		goOn       = -1 // TC_ACT_UNSPEC
	)
	if e.verifying == e.HostIndex() {
		return nil
	}
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Name: "verify_checksums", Type: ebpf.SchedCLS, License: "Dual MIT/GPL",
		Instructions: asm.Instructions{
			asm.Mov.Imm(asm.R2, levelReset),
			asm.FnCsumLevel.Call(),
			asm.Mov.Imm(asm.R0, goOn),
			asm.Return(),
		},
	})
	if err == nil {
		err = addFilter(ingressFilter(e.HostIndex(), 1, 1), program)
		_ = program.Close() // the filter holds it
	}
	if err != nil {
		return fmt.Errorf("making %s verify checksums, without which a damaged packet could reach an application: %w",
			HostInterface, err)
	}
	e.verifying = e.HostIndex()
	return nil
}
