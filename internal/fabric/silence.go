package fabric

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
)

// A frame that XDP redirects passes no qdisc and no filter, so only the program at
// the far end can lose it. A muzzle puts a gate there in place of the owner's
// program. Netlink announces no such swap, so the owner is not told.
type muzzle struct {
	link     link.Link
	replaced *ebpf.Program // nil if the interface had none

	// These are set if it only impairs.
	behind *ebpf.Map
	relay  *relay
}

// Silence makes the wires lose every frame, both ways and all from the same
// instant, while their carriers stay up.
func Silence(wires ...Wire) error {
	var ends []*End
	for _, w := range wires {
		ends = append(ends, w[:]...)
	}
	return Deafen(ends...)
}

// Deafen loses the frames that arrive at these ends, all from the same instant.
func Deafen(ends ...*End) error {
	if len(ends) == 0 {
		return nil
	}
	g, err := newGates(len(ends))
	if err != nil {
		return fmt.Errorf("preparing a silent failure: %w", err)
	}
	for place, e := range ends {
		if e.muzzle == nil {
			err = errors.Join(err, e.Do(func(iface netlink.Link) (err error) {
				e.muzzle, err = newMuzzle(iface.Attrs(), g, place)
				return err
			}))
		}
	}
	return errors.Join(err, g.shut())
}

func newMuzzle(iface *netlink.LinkAttrs, g gates, place int) (_ *muzzle, err error) {
	m := &muzzle{}
	if iface.Xdp != nil && iface.Xdp.Attached {
		if m, err = findAttachment(iface.Index, ebpf.ProgramID(iface.Xdp.ProgId)); err != nil {
			return nil, err
		}
	}
	gate, err := g.open(place, m.replaced)
	if err != nil {
		return nil, errors.Join(err, m.remove())
	}
	defer func() { _ = gate.Close() }() // the link holds it
	if m.link != nil {
		err = m.link.Update(gate)
	} else {
		m.link, err = link.AttachXDP(link.XDPOptions{Program: gate, Interface: iface.Index, Flags: link.XDPGenericMode})
	}
	if err != nil {
		return nil, errors.Join(err, m.remove())
	}
	return m, nil
}

func findAttachment(ifindex int, running ebpf.ProgramID) (*muzzle, error) {
	var links link.Iterator
	defer links.Close()
	for links.Next() {
		info, err := links.Link.Info()
		if err != nil || info.Program != running || info.XDP() == nil || int(info.XDP().Ifindex) != ifindex {
			continue
		}
		program, err := ebpf.NewProgramFromID(running)
		if err != nil {
			return nil, err
		}
		return &muzzle{link: links.Take(), replaced: program}, nil
	}
	return nil, errors.Join(errors.New("its XDP program cannot be swapped"), links.Err())
}

func (m *muzzle) remove() (err error) {
	if m.replaced != nil {
		err = errors.Join(m.link.Update(m.replaced), m.replaced.Close())
	}
	if m.link != nil {
		err = errors.Join(err, m.link.Close())
	}
	if m.relay != nil {
		m.relay.stop()
	}
	_ = m.behind.Close()
	return err
}

// Unsilence lets frames through again.
func (w Wire) Unsilence() (err error) {
	for _, e := range w {
		if e.muzzle != nil {
			err = errors.Join(err, e.muzzle.remove())
			e.muzzle = nil
		}
	}
	return err
}
