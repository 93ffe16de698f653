package sim

import "cmp"

// keyMTU is that of the network's key.
const keyMTU = 1400

// SetMTU says how large a host's packets may be on the cable. With 0 it takes any.
func (c *Cable) SetMTU(mtu int) {
	c.mtu = mtu
	c.disturb()
}

// isWideEnough reports whether the probes of both ends cross. They are as large as the link must carry.
func (c *Cable) isWideEnough() bool {
	return c.mtu == 0 || max(cmp.Or(c.ends[0].mtu, keyMTU), cmp.Or(c.ends[1].mtu, keyMTU)) <= c.mtu
}

// followMTU tells the kernel what the agent now asks of each link.
func (h *Host) followMTU() {
	for _, e := range h.ends {
		if e.cable.mtu == 0 {
			continue
		}
		was := e.cable.isWideEnough()
		e.mtu = h.agent.MTUOn(e.link)
		if e.cable.isWideEnough() != was {
			e.cable.disturbedAt = h.network.now
			e.cable.review()
		}
	}
}

// Wish restarts the agent with another MTU to ask for, or with 0 for none.
func (h *Host) Wish(mtu int) {
	h.MTU = mtu
	if h.IsOn() {
		h.Stop(true)
		h.Start()
	}
}

// wishedMTU is what a plan of some hosts must have, or 0.
func wishedMTU(hosts []*Host) (mtu int) {
	for _, h := range hosts {
		if h.Released {
			return 0
		}
		if h.MTU != 0 && !h.isLeaf() {
			mtu = min(cmp.Or(mtu, h.MTU), h.MTU)
		}
	}
	return mtu
}
