package fib

import (
	"encoding/binary"
	"math"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// AnyMetric makes FilterNotices keep the notices of all routes.
const AnyMetric = 0

// FilterNotices keeps from a netlink socket what could flood it: the notices of this process's own
// changes, and those of routes that have another metric.
func FilterNotices(fd int, metric uint32) error {
	const (
		typeAt       = 4
		sequenceAt   = 8
		attributesAt = unix.SizeofNlMsghdr + unix.SizeofRtMsg
	)
	keep := bpf.RetConstant{Val: math.MaxUint32}
	drop := bpf.RetConstant{}
	program := []bpf.Instruction{
		bpf.LoadAbsolute{Off: sequenceAt, Size: 4},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: asLoaded(ownSequence), SkipFalse: 1},
		drop,
	}
	if metric != AnyMetric {
		program = append(program,
			bpf.LoadAbsolute{Off: typeAt, Size: 2},
			bpf.JumpIf{Cond: bpf.JumpEqual, Val: asLoaded(unix.RTM_NEWROUTE) >> 16, SkipTrue: 2},
			bpf.JumpIf{Cond: bpf.JumpEqual, Val: asLoaded(unix.RTM_DELROUTE) >> 16, SkipTrue: 1},
			keep,
			bpf.LoadConstant{Dst: bpf.RegA, Val: attributesAt},
			bpf.LoadConstant{Dst: bpf.RegX, Val: unix.RTA_PRIORITY},
			bpf.LoadExtension{Num: bpf.ExtNetlinkAttr}, // its offset, or 0
			bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0, SkipTrue: 3},
			bpf.TAX{},
			bpf.LoadIndirect{Off: unix.SizeofRtAttr, Size: 4},
			bpf.JumpIf{Cond: bpf.JumpEqual, Val: asLoaded(metric), SkipTrue: 1},
			drop,
		)
	}
	raw, err := bpf.Assemble(append(program, keep))
	if err != nil {
		return err
	}
	filter := make([]unix.SockFilter, len(raw))
	for i, r := range raw {
		filter[i] = unix.SockFilter{Code: r.Op, Jt: r.Jt, Jf: r.Jf, K: r.K}
	}
	attached := &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, attached)
}

// asLoaded returns a number as a filter sees it, which reads big-endian. Spinney's hosts are not.
func asLoaded(number uint32) uint32 {
	return binary.BigEndian.Uint32(binary.LittleEndian.AppendUint32(nil, number))
}
