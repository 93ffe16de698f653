package mesh

import (
	"bytes"
	"log/slog"
	"net/netip"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/fixture"
	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
)

// keyed returns a node that has issued its first record. A holder's key is the same in every run.
func keyed(t testing.TB, grant identity.Grant) *Node {
	key := netkey.Key{IPv4: testPools.IPv4, IPv6: testPools.IPv6, MTU: netkey.DefaultMTU, Secrets: []netkey.Secret{{1}}}
	var err error
	if !grant.Holder {
		key, err = key.Invite(grant)
		fixture.Check(t, err)
	}
	own, err := notary.New(key, grant.Name, "boot 1")
	fixture.Check(t, err)
	config := Config{Self: own.Host(), Instance: 1, Name: grant.Name, Pools: testPools, Notary: own, Log: slog.New(slog.DiscardHandler)}
	memory, err := Alone(config, netip.Addr{})
	fixture.Check(t, err)
	n := New(config, &tape{}, memory, 0)
	n.Poll(0)
	return n
}

func (n *Node) meet(other *Node) {
	n.AddLink(0, 7, other.Self, other.Name, true)
	n.SetCertificate(7, other.Notary.Certificate())
	n.SetChannel(0, 7, true)
}

func TestALeafIsNotListedWhileItsRecordIsAMembers(t *testing.T) {
	n := keyed(t, identity.Grant{Name: "own"})
	member := keyed(t, identity.Grant{Name: "demoted"})
	n.meet(member)
	n.Receive(0, 7, &Message{Records: []*Record{member.own}})
	n.meet(keyed(t, identity.Grant{Name: "demoted", Leaf: true}))
	n.Poll(time.Second)
	if len(n.own.Links) > 0 {
		t.Error("it is listed")
	}
}

func TestAPlanThatTakesALeafForAMemberIsRefused(t *testing.T) {
	n := keyed(t, identity.Grant{Name: "a"})
	leaf := keyed(t, identity.Grant{Name: "b", Leaf: true})
	n.meet(leaf)
	for _, marked := range []bool{false, true} {
		p, err := newPlan([]*Member{
			{Host: n.Self, Name: "a", IPv4: testPools.IPv4For("a"), Links: []Adjacency{{Link: 7, Peer: leaf.Self}}},
			{Host: leaf.Self, Name: "b", IPv4: testPools.IPv4For("b"), Links: []Adjacency{{Link: 7, Peer: n.Self}}, Leaf: marked},
		}, Terms{}, 1, WaveID{})
		fixture.Check(t, err)
		if err := n.stage(p); (err == nil) != marked {
			t.Errorf("marked: %t; %v", marked, err)
		}
	}
}

func TestAnInvitationReplacesAnUnsignedRecordOfAnyNumber(t *testing.T) {
	n := keyed(t, identity.Grant{Name: "own", Holder: true})
	author := keyed(t, identity.Grant{Name: "author"})
	n.meet(keyed(t, identity.Grant{Name: "relay", Holder: true}))
	damaged := &Record{Version: Version{Host: author.Self, Sequence: 1 << 50}, Name: "author", IPv4: author.own.IPv4}
	for _, r := range []*Record{damaged, author.own, damaged} {
		n.Receive(0, 7, &Message{Records: []*Record{r}})
	}
	if got := n.records[author.Self].Version; got != author.own.Version {
		t.Errorf("it holds %+v", got)
	}
}

func FuzzSignedRecords(f *testing.F) {
	author := keyed(f, identity.Grant{Name: "author", Holder: true})
	relay := keyed(f, identity.Grant{Name: "relay"})
	own := keyed(f, identity.Grant{Name: "own", Holder: true})
	f.Add((&Message{Records: []*Record{author.own}, Summary: []Version{author.own.Version}, Marks: []uint64{1}}).Encode())
	f.Add((&Message{Records: []*Record{own.own}}).Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Decode(data)
		if err != nil {
			return
		}
		n := New(own.Config, &tape{}, own.memory, 0)
		n.meet(relay)
		n.Receive(0, 7, m)
		n.Poll(time.Second)
		n.Status()
		for host, known := range n.records {
			if host != n.Self && !bytes.Equal(known.bytes(), author.own.bytes()) {
				t.Errorf("it believes %+v", known.Record)
			}
		}
	})
}
