package direct

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/spinney-net/spinney/userspace/internal/ids"
)

func member(number int, patterns ...string) Member {
	at := netip.MustParseAddrPort(fmt.Sprintf("198.51.100.%d:4000", number))
	return Member{Host: ids.Host(number), Name: fmt.Sprint("site-", number), Offer: Offer{Patterns: patterns, Addresses: []Address{{At: at}}}}
}

func among(members ...Member) Situation {
	return Situation{Members: members, Uplinks: []string{""}, Addresses: member(1).Addresses, Room: 10}
}

func TestItPunchesThenCallsThenFallsSilentForLongerEachTime(t *testing.T) {
	c := New(member(1, "site-2"))
	var punches, hellos []time.Duration
	for now := time.Duration(0); now < 50*time.Minute; {
		c.Update(now, among(member(2), member(3)))
		round := c.Offer().Round
		due := c.Poll(now)
		for _, call := range slices.Concat(due.Punches, due.Hellos) {
			if call.To != member(2).Addresses[0].At {
				t.Fatal(call)
			}
		}
		if due.Punches != nil {
			punches = append(punches, now)
		}
		if due.Hellos != nil {
			hellos = append(hellos, now-300*time.Millisecond)
		}
		if round == c.Offer().Round {
			now = due.Next
		}
	}
	want := []time.Duration{0}
	for i, pause := range []int{2, 4, 8, 16, 16} {
		want = append(want, want[i]+10*time.Second+time.Duration(pause)*time.Minute)
	}
	if !slices.Equal(punches, want) || !slices.Equal(hellos, want) {
		t.Errorf("it punched at %v, and called 0.3 s after %v", punches, hellos)
	}
}

func TestANewAddressIsTriedAtOnce(t *testing.T) {
	c := New(member(1))
	other := member(2, "site-*")
	c.Update(0, among(other))
	c.Poll(0)
	if f := c.Failures(time.Minute); !slices.Equal(f.Unheard, []string{"site-2"}) {
		t.Error(f)
	}
	other.Addresses = member(9).Addresses
	c.Update(time.Minute, among(other))
	if due := c.Poll(time.Minute); len(due.Punches) != 1 || c.Failures(time.Minute).Unheard != nil {
		t.Error(due)
	}
}

func TestALeafsWishMakesNoCallAndRevealsNoAddress(t *testing.T) {
	c := New(member(1))
	leaf := member(2, "*")
	leaf.Leaf = true
	c.Update(0, among(leaf, member(3)))
	if due := c.Poll(0); due.Punches != nil || !c.Offer().IsZero() || c.IsWantedBy(leaf.Host) {
		t.Error(due, c.Offer())
	}
}

func TestOnlyAnotherHostsAddressIsCalled(t *testing.T) {
	other := member(2, "*")
	other.Addresses = nil
	for _, text := range []string{"127.0.0.1:1", "169.254.169.254:80", "224.0.0.1:1", "[::]:1", "[::ffff:10.0.0.1]:1", "10.0.0.1:0"} {
		other.Addresses = append(other.Addresses, Address{At: netip.MustParseAddrPort(text)})
	}
	c := New(member(1))
	c.Update(0, among(other))
	if due := c.Poll(0); due.Punches != nil {
		t.Error(due)
	}
}

func TestThoseThatDoNotFitAreNamed(t *testing.T) {
	c := New(member(1, "*"))
	s := among(member(5), member(4), member(3), member(2))
	s.Room = 1
	s.Links = map[ids.Link]bool{ids.LinkBetween(ids.End{Host: 5}, ids.End{Host: 1}, false): true}
	c.Update(0, s)
	if due, f := c.Poll(0), c.Failures(0); len(due.Punches) != 1 || !slices.Equal(f.LeftOut, []string{"site-3", "site-4"}) {
		t.Error(due, f)
	}
}
