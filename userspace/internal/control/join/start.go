package join

import (
	"fmt"
	"os"
	"time"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/spinney-net/spinney/internal/datagram"
	"github.com/spinney-net/spinney/internal/namespace"
	"github.com/spinney-net/spinney/userspace/internal/control/channel"
	"github.com/spinney-net/spinney/userspace/internal/control/mesh"
	"github.com/spinney-net/spinney/userspace/internal/control/notary"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/node"
)

// idleTimeout ends a channel whose far end has gone without a word. It is longer where
// probes are slow, as on a machine that runs hundreds of nodes.
func idleTimeout(probeInterval time.Duration) time.Duration {
	return max(10*time.Second, 300*probeInterval)
}

// Start makes a node on this host, takes up its stored state, and looks for neighbours. To stop,
// close the member and then the node.
func Start(settings Settings, config node.Config) (_ *Member, _ *node.Node, err error) {
	boot, err := bootOf(config.Namespace)
	if err != nil {
		return nil, nil, err
	}
	own, err := notary.New(settings.Key, settings.Name, boot)
	if err != nil {
		return nil, nil, err
	}
	m := newMember(settings, config, own)
	if err := m.recallLasting(); err != nil {
		return nil, nil, err
	}
	var ports map[string][]datagram.Port
	err = namespace.Do(config.Namespace, func() error {
		ports, err = m.openPorts()
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	endpoint, err := channel.OpenAll(channel.Config{
		Key:            settings.Key,
		Notary:         own,
		Instance:       m.protocol.Instance,
		Namespace:      config.Namespace,
		Listens:        settings.Listen.IsValid(),
		IdleTimeout:    idleTimeout(config.ProbeInterval),
		MaxMessageSize: mesh.MaxMessageSize,
		Called:         m.hearCaller,
		Log:            config.Log,
	}, ports)
	if err != nil {
		return nil, nil, err
	}
	config.Replans = true
	config.MaxLinks = mesh.MaxLinks
	config.Ports = allOf(ports)
	config.EthernetOnly = !settings.usesUDP()
	if config.Geocast != nil {
		config.Geocast.ByOwner = true
		config.Geocast.Key = []byte(settings.Key.Identity()) // the channel has vouched for the sender already
		config.Geocast.Leaf = own.Certificate().Leaf
		config.Geocast.Barred = !own.Certificate().MayGeocast()
	}
	n := node.New(config)
	if err := m.start(n, endpoint); err != nil {
		m.Close()
		n.Close()
		return nil, nil, err
	}
	return m, n, nil
}

// bootOf is new with each boot and each network namespace, and is stored nowhere. So a
// cloned disk does not clone a host's ID, and an agent that has lost its state keeps it.
func bootOf(ns *netns.NsHandle) (string, error) {
	boot, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		return "", err
	}
	var stat unix.Stat_t
	err = namespace.Do(ns, func() error { return unix.Stat("/proc/thread-self/ns/net", &stat) })
	return fmt.Sprintf("%s %d", boot, stat.Ino), err
}
