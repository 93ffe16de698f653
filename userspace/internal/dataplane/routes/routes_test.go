package routes

import (
	"log/slog"
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/cidr"
	"github.com/spinney-net/spinney/internal/fabric"
	"github.com/spinney-net/spinney/internal/fib"
	"github.com/spinney-net/spinney/internal/fixture"
)

var (
	prefix = netip.MustParsePrefix
	addr   = netip.MustParseAddr
)

// newHost has an interface for each address, and returns their wires and indexes.
func newHost(t *testing.T, addresses ...string) (host *fabric.Host, wires []fabric.Wire, indexes []int) {
	fixture.NeedRoot(t)
	f, err := fabric.New("")
	fixture.Check(t, err)
	t.Cleanup(func() { fixture.Check(t, f.Remove()) })
	host, err = f.AddHost()
	fixture.Check(t, err)
	other, err := f.AddHost()
	fixture.Check(t, err)
	for _, address := range addresses {
		w, err := f.Connect(host, other, 1500)
		fixture.Check(t, err)
		fixture.Check(t, w[0].AddAddress(prefix(address)))
		fixture.Check(t, w[0].Do(func(link netlink.Link) error {
			indexes = append(indexes, link.Attrs().Index)
			return nil
		}))
		wires = append(wires, w)
	}
	return host, wires, indexes
}

func socketOn(t *testing.T, host *fabric.Host) (socket *fib.Socket) {
	fixture.Check(t, host.Do(func() (err error) {
		socket, err = fib.Open()
		return err
	}))
	t.Cleanup(socket.Close)
	return socket
}

func through(index int, network string) fib.Route {
	return fib.Route{
		Prefix:    prefix(network),
		Table:     fib.Main,
		Protocol:  unix.RTPROT_STATIC,
		Type:      unix.RTN_UNICAST,
		Interface: index,
	}
}

func TestThePiecesRoundAPeerLeaveTheHostsOwnNetworksAlone(t *testing.T) {
	host, _, indexes := newHost(t, "10.1.0.2/24", "100.64.0.1/32")
	socket := socketOn(t, host)
	fixture.Check(t, socket.Replace([]fib.Route{through(indexes[0], "0.0.0.0/0")}))
	k := NewKeeper(Settings{Table: fib.Main}, slog.New(slog.DiscardHandler))
	k.Aim(Target{Interface: indexes[1], IPv4: addr("100.64.0.1")}, nil)
	k.Guard([]netip.Addr{addr("10.1.0.7"), addr("10.200.0.1")})
	k.Want(cidr.Of(prefix("10.0.0.0/8")), true)
	for range 3 {
		fixture.Check(t, host.Do(k.Sync))
		for address, captured := range map[string]bool{"10.1.0.1": false, "10.1.0.7": false, "10.1.0.50": false, "10.200.0.1": false, "10.1.1.1": true, "10.200.0.2": true} {
			if r, _ := socket.Match(addr(address)); (r.Protocol == Protocol) != captured {
				t.Fatalf("%s takes %+v", address, r)
			}
		}
	}
}

func TestAPrefixLiesBehindTheInterfaceThatItsPacketsTake(t *testing.T) {
	host, wires, indexes := newHost(t, "192.168.0.1/24", "172.17.0.1/16", "10.8.1.1/24")
	live := indexes[0]
	fixture.Check(t, socketOn(t, host).Replace([]fib.Route{
		through(live, "0.0.0.0/0"), through(live, "172.16.0.0/12"), through(live, "172.17.5.0/24"),
	}))
	fixture.Check(t, wires[1][1].Cut())
	fixture.Check(t, wires[2][0].Cut())
	for network, wantDown := range map[string]bool{
		"0.0.0.0/0": false, "172.16.0.0/12": false, "172.17.5.0/24": false, "203.0.113.0/24": false,
		"172.17.0.0/16": true, "172.17.9.0/24": true, "10.8.0.0/16": true,
	} {
		fixture.Eventually(t, network+" is judged rightly", func() (right bool) {
			fixture.Check(t, host.Do(func() error {
				found, err := LANs{}.Examine([]netip.Prefix{prefix(network)}, 0)
				right = (len(found.Down) > 0) == wantDown
				return err
			}))
			return right
		})
	}
}
