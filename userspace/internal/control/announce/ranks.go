package announce

import (
	"errors"
	"slices"

	"github.com/spinney-net/spinney/internal/cidr"
)

// ranks has, in order, those of a page's prefixes that have each part of a rank. Most pages have none,
// and keep nil. It never changes, so a partial page's may name prefixes that have been withdrawn.
type ranks struct {
	backups, unfit []cidr.Key
}

func contains(ordered []cidr.Key, key cidr.Key) bool {
	_, found := slices.BinarySearchFunc(ordered, key, cidr.Compare)
	return found
}

func (r *ranks) of(key cidr.Key) (rank cidr.Rank) {
	if r != nil && contains(r.backups, key) {
		rank |= cidr.Backup
	}
	if r != nil && contains(r.unfit, key) {
		rank |= cidr.Unfit
	}
	return rank
}

func (o *origin) ranksOf(number uint16) *ranks {
	if p := o.pages[number]; p != nil {
		return p.ranks
	}
	return nil
}

// rankAll asks the owner about the prefixes of an own page.
func (n *Node) rankAll(keys []cidr.Key) *ranks {
	var r ranks
	for _, key := range keys {
		rank := n.Rank(key)
		if rank.Has(cidr.Backup) {
			r.backups = append(r.backups, key)
		}
		if rank.Has(cidr.Unfit) {
			r.unfit = append(r.unfit, key)
		}
	}
	return r.orNil(keys)
}

// orNil also saves the memory of a page that is unfit as a whole.
func (r ranks) orNil(keys []cidr.Key) *ranks {
	if len(r.backups)+len(r.unfit) == 0 {
		return nil
	}
	if len(r.unfit) == len(keys) {
		r.unfit = keys
	}
	return &r
}

func (n *Node) isMisranked(number uint16, key cidr.Key) bool {
	return n.origin(n.Self).ranksOf(number).of(key) != n.Rank(key)
}

// ReviewRanks says that any own prefix may have another rank. ReviewNext does the work.
func (n *Node) ReviewRanks() { n.unreviewed = sortedKeys(n.origin(n.Self).pages) }

// ReviewNext issues one page again if its ranks have changed. It reports whether any was left to look at.
func (n *Node) ReviewNext() bool {
	if len(n.unreviewed) == 0 {
		return false
	}
	number := n.unreviewed[0]
	n.unreviewed = n.unreviewed[1:]
	keys := n.origin(n.Self).keysOf(number)
	if slices.ContainsFunc(keys, func(key cidr.Key) bool { return n.isMisranked(number, key) }) {
		n.issue(number, &page{keys: keys})
	}
	return true
}

// reranked returns those of a page's prefixes that it had before, with another rank.
func reranked(before, now page) (keys []cidr.Key) {
	if before.ranks == now.ranks {
		return nil
	}
	for _, key := range common(before.keys, now.keys) {
		if before.ranks.of(key) != now.ranks.of(key) {
			keys = append(keys, key)
		}
	}
	return keys
}

// pack keeps backups out of Prefixes, so that a release that knows no ranks sends them nothing.
func (p *Page) pack() {
	for _, key := range p.keys {
		rank := p.ranks.of(key)
		if rank.Has(cidr.Backup) {
			p.Backups = key.Append(p.Backups)
		} else {
			p.Prefixes = key.Append(p.Prefixes)
		}
		if rank.Has(cidr.Unfit) {
			p.Unfit = key.Append(p.Unfit)
		}
	}
}

// unpackRanks adds the backups to the keys.
func (p *Page) unpackRanks() error {
	backups, errBackups := p.readKeys(p.Backups)
	unfit, errUnfit := p.readKeys(p.Unfit)
	if err := errors.Join(errBackups, errUnfit); err != nil {
		return err
	}
	if len(common(backups, p.keys)) > 0 {
		return errors.New("a prefix is both a backup and not one")
	}
	if len(backups) > 0 {
		p.keys = append(p.keys, backups...)
		slices.SortFunc(p.keys, cidr.Compare)
	}
	if len(common(unfit, p.keys)) < len(unfit) {
		return errors.New("a prefix is unfit, but not announced")
	}
	p.ranks = ranks{backups, unfit}.orNil(p.keys)
	return nil
}

// signedRanks starts each list with a byte that starts no prefix, so none can be moved to another list.
func (p *Page) signedRanks() []byte {
	if len(p.Backups)+len(p.Unfit) == 0 {
		return nil
	}
	return slices.Concat([]byte{0xff}, p.Backups, []byte{0xff}, p.Unfit)
}
