package directory

import (
	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// An offer is a gateway's announcement of a default route.
type offer struct {
	gateway ids.Host
	key     cidr.Key
}

// exit is the one gateway whose default routes a directory takes. It remembers the others' offers,
// since the exit is given by name, and is another host after a reboot.
type exit struct {
	gateway ids.Host // 0 while it is not known
	offers  map[offer]cidr.Rank
}

// passesOver notes an announcement, and reports whether it is of a default route that is not the exit's.
func (d *Directory) passesOver(o Offer, key cidr.Key, added bool) bool {
	gateway := o.Gateway
	if !d.OneExit || gateway == d.Self || key.Prefix().Bits() > 0 {
		return false
	}
	if d.exit.offers == nil {
		d.exit.offers = map[offer]cidr.Rank{}
	}
	if added {
		d.exit.offers[offer{gateway, key}] = o.Rank
	} else {
		delete(d.exit.offers, offer{gateway, key})
	}
	return gateway != d.exit.gateway
}

// SetExit names the gateway for a policy of OneExit, or with 0 none.
func (d *Directory) SetExit(gateway ids.Host) {
	d.mu.Lock()
	defer d.mu.Unlock()
	before := d.exit.gateway
	if gateway == before {
		return
	}
	d.exit.gateway = gateway
	for o, rank := range d.exit.offers {
		if o.gateway == gateway || o.gateway == before {
			d.step(Offer{o.gateway, rank}, o.key, o.gateway == gateway)
		}
	}
}

// GatewaysOf returns those of a prefix that is in use.
func (d *Directory) GatewaysOf(key cidr.Key) (gateways []ids.Host) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, o := range d.sets.gateways(d.prefixes[key]) {
		gateways = append(gateways, o.Gateway)
	}
	return gateways
}
