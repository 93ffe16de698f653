package fabric

import (
	"errors"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/loader"
)

// A frame that XDP redirects passes no qdisc and no filter, so only the program at
// the far end can lose it. A muzzle puts one there that drops everything. Netlink
// announces no such swap, so the owner of the interface is not told.
type muzzle struct {
	link     link.Link
	replaced *ebpf.Program // nil if the interface had none
}

var dropAll = sync.OnceValues(func() (*ebpf.Program, error) {
	return ebpf.NewProgram(&ebpf.ProgramSpec{
		Name: "silence", Type: ebpf.XDP, AttachType: ebpf.AttachXDP, License: "Dual MIT/GPL",
		Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, int32(loader.Drop)), asm.Return()},
	})
})

// Deafen loses the frames that arrive at this end.
func (e *End) Deafen() error {
	drop, err := dropAll()
	if err != nil || e.muzzle != nil {
		return err
	}
	return e.Do(func(iface netlink.Link) (err error) {
		m, attrs := &muzzle{}, iface.Attrs()
		if attrs.Xdp == nil || !attrs.Xdp.Attached {
			m.link, err = link.AttachXDP(link.XDPOptions{Program: drop, Interface: attrs.Index, Flags: link.XDPGenericMode})
		} else {
			err = m.swapIn(drop, attrs.Index, ebpf.ProgramID(attrs.Xdp.ProgId))
		}
		if err == nil {
			e.muzzle = m
		}
		return err
	})
}

func (m *muzzle) swapIn(drop *ebpf.Program, ifindex int, running ebpf.ProgramID) (err error) {
	var links link.Iterator
	defer links.Close()
	for links.Next() {
		if info, err := links.Link.Info(); err != nil || info.Program != running || info.XDP() == nil || int(info.XDP().Ifindex) != ifindex {
			continue
		}
		if m.replaced, err = ebpf.NewProgramFromID(running); err != nil {
			return err
		}
		m.link = links.Take()
		return m.link.Update(drop)
	}
	return errors.Join(errors.New("its XDP program cannot be swapped"), links.Err())
}

// Unsilence lets frames through again.
func (w Wire) Unsilence() (err error) {
	for _, e := range w {
		if m := e.muzzle; m != nil {
			if e.muzzle = nil; m.replaced != nil {
				err = errors.Join(err, m.link.Update(m.replaced), m.replaced.Close())
			}
			err = errors.Join(err, m.link.Close())
		}
	}
	return err
}
