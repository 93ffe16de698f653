package discovery

import (
	"errors"
	"math"
	"net/netip"
	"testing"
	"time"

	"github.com/spinney-net/spinney/internal/datagram"
	"github.com/spinney-net/spinney/internal/fixture"
)

func at(address string) datagram.Path { return datagram.Path{Remote: netip.MustParseAddrPort(address)} }

// Either end mends it alone, since the other may be of a release that does not.
func TestAHandshakeIsLetInAfterALongOutage(t *testing.T) {
	there := at("192.0.2.1:7746")
	caller := New(2)
	caller.Seek([]datagram.Path{there})
	_, err := caller.Hear(time.Second, there, Hello{Instance: 1, Sequence: 1})
	fixture.Check(t, err)
	if caller.Invites(time.Hour, there) {
		t.Error("an invitation lasts for ever")
	}
	hellos, _ := caller.Poll(time.Hour)
	if !caller.Invites(time.Hour, there) {
		t.Error("the caller refuses whom it has just called")
	}
	reaction, err := New(1).Hear(time.Hour, at("203.0.113.1:20000"), hellos[0].Hello)
	if err != nil || !reaction.Dial || reaction.Answer == nil {
		t.Errorf("the listener does %+v; %v", reaction, err)
	}
}

func TestAnAddressIsStillSoughtWhenItsAgentHasMoved(t *testing.T) {
	old := at("192.0.2.1:7746")
	d := New(2)
	d.Seek([]datagram.Path{old})
	_, err := d.Hear(time.Second, old, Hello{Instance: 1, Sequence: 1})
	fixture.Check(t, err)
	d.Opened(old, 1, 7)
	quiet, _ := d.Poll(time.Minute)
	d.Opened(at("192.0.2.2:7746"), 1, 8)
	if seeking, _ := d.Poll(time.Minute); len(quiet) != 0 || len(seeking) != 1 {
		t.Errorf("it says %v with a channel there, and %v with one elsewhere", quiet, seeking)
	}
}

func TestReplaysChangeNothingAndNoNumberIsATrap(t *testing.T) {
	d := New(2)
	for i, c := range []struct {
		from     string
		sequence uint64
		want     error
	}{
		{"192.0.2.1:1", 5, nil},
		{"192.0.2.1:2", 5, ErrReplayed},
		{"192.0.2.1:3", 4, ErrReplayed},
		{"[2001:db8::1]:4", 5, ErrReplayed},
		{"[2001:db8::1]:5", 4, nil}, // it was overtaken
		{"192.0.2.1:6", math.MaxUint64 / 2, nil},
		{"192.0.2.1:7", 6, nil},
	} {
		_, err := d.Hear(time.Second, at(c.from), Hello{Instance: 1, Sequence: c.sequence})
		if !errors.Is(err, c.want) || d.Invites(time.Second, at(c.from)) != (c.want == nil) {
			t.Errorf("hello %d: got %v, want %v", i, err, c.want)
		}
	}
}
