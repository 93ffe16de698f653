package announce

import (
	"errors"
	"maps"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

// A snapshot is the message that would give a neighbour all, and the pages that are not passed on.
type snapshot struct {
	Message
	Lapsed []Update `cbor:"64,keyasint,omitempty"` // with versions that only put them in order
}

// Changes counts those to what the node holds.
func (n *Node) Changes() uint64 { return n.changes }

// Snapshot returns what the node holds of others, for Restore. It is cheap: the work is in the
// function that it returns, which any goroutine may call, and which pauses now and then.
func (n *Node) Snapshot(pause func()) (encode func() []byte) {
	copies := map[ids.Host]*origin{}
	whole := map[ids.Host]uint64{}
	for id, o := range n.origins {
		if id != n.Self && len(o.pages) > 0 {
			copies[id] = &origin{version: o.version, pages: maps.Clone(o.pages), leftovers: o.leftovers}
			whole[id] = o.whole()
		}
	}
	return func() []byte {
		var s snapshot
		for _, id := range sortedKeys(copies) {
			o := copies[id]
			s.Updates = o.appendPacked(s.Updates, id, o.between(0, whole[id]), pause)
			s.Ahead = o.appendPacked(s.Ahead, id, o.between(whole[id], o.version), pause)
			s.Lapsed = o.appendPacked(s.Lapsed, id, o.lapsedPages(), pause)
		}
		data, _ := cbor.Marshal(s) // it holds nothing that CBOR lacks
		return data
	}
}

func (o *origin) lapsedPages() (lapsed []Page) {
	for number, p := range o.pages {
		if p.version == 0 {
			lapsed = append(lapsed, Page{Number: number, Version: uint64(len(lapsed) + 1), keys: p.keys, ranks: p.ranks})
		}
	}
	return lapsed
}

func (o *origin) appendPacked(updates []Update, id ids.Host, list []Page, pause func()) []Update {
	if len(list) == 0 {
		return updates
	}
	for i := range list {
		list[i].pack()
		pause()
	}
	u := Update{Origin: id, Pages: withoutRepeatedAuthors(list)}
	u.Goal = o.goalAfter(u.last())
	return append(updates, u)
}

// Restore takes up a snapshot, so that a restarted agent has the network's prefixes from the start.
func (n *Node) Restore(data []byte) error {
	var s snapshot
	if err := decoding.Unmarshal(data, &s); err != nil {
		return err
	}
	if err := errors.Join(s.unpack(), unpackAll(s.Lapsed)); err != nil {
		return err
	}
	n.takeStored(s.Lapsed)
	n.lapseFrom(1)
	n.takeStored(slices.Concat(s.Updates, s.Ahead))
	n.lapseFrom(spentVersion)
	return nil
}

func (n *Node) takeStored(updates []Update) {
	for _, u := range updates {
		if u.Origin != n.Self && u.After <= n.versionOf(u.Origin) {
			n.take(u)
		}
	}
}

// lapseFrom lapses the other origins that have reached a version.
func (n *Node) lapseFrom(version uint64) {
	for id, o := range n.origins {
		if id != n.Self && o.version >= version {
			n.lapse(id, o)
		}
	}
}
