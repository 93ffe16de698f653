package mesh

import (
	"slices"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A record stays genuine after its host has rebooted. So an old neighbour could go on listing its link
// to that ghost, which would keep the name from the host itself. But a ghost cannot sign anything new.
// Hosts of one name therefore list each other, and one that does not list the other back is passed over.

// A Twin is another host with the author's name.
type Twin struct {
	Host ids.Host `cbor:"1,keyasint"`
	Mute bool     `cbor:"2,keyasint,omitempty"` // it has had time to list the author, and has not
}

type twins struct {
	list   []Twin
	muteAt map[ids.Host]time.Duration // of those that are waited for
}

func (r *Record) listsTwin(host ids.Host) bool {
	return slices.ContainsFunc(r.Twins, func(t Twin) bool { return t.Host == host })
}

// watchTwins must follow each view.
func (n *Node) watchTwins() {
	var list []Twin
	muteAt := map[ids.Host]time.Duration{}
	for _, r := range n.view.hosts[1:n.view.talking] {
		if r.Name != n.Name || r.certificate == nil || len(list) == maxTwins {
			continue
		}
		list = append(list, Twin{Host: r.host()})
		if at, waiting := n.twins.muteAt[r.host()]; waiting && !r.listsTwin(n.Self) {
			muteAt[r.host()] = at
		} else if !r.listsTwin(n.Self) {
			muteAt[r.host()] = n.now + n.AskEvery
		}
	}
	n.twins = twins{list, muteAt}
}

func (n *Node) ownTwins() []Twin {
	list := slices.Clone(n.twins.list)
	for i, t := range list {
		at, waiting := n.twins.muteAt[t.Host]
		list[i].Mute = waiting && n.now >= at
	}
	return list
}

// ghosts lists the hosts that a twin has found mute.
func (n *Node) ghosts() (ghosts []ids.Host) {
	for _, r := range n.view.hosts[:n.view.talking] {
		for _, t := range r.Twins {
			if twin := n.records[t.Host]; t.Mute && twin != nil && t.Host != n.Self && r.outlives(twin.Record) {
				ghosts = append(ghosts, t.Host)
			}
		}
	}
	return ghosts
}

// outlives judges that word. It counts only against the author's own name, and a leaf's only against a leaf.
func (r *Record) outlives(twin *Record) bool {
	mayJudge := r.Name == twin.Name && r.host() != twin.host() && (!r.leaf || twin.leaf)
	return mayJudge && twin.certificate != nil && !twin.listsTwin(r.host())
}
