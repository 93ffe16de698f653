package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/userspace/internal/control/join"
	"github.com/spinney-net/spinney/userspace/plan"
	"github.com/spinney-net/spinney/userspace/topo"
)

const maxDSCP = 63

var (
	errJoined    = errors.New("this node has joined a network, which makes its own plans")
	errNotJoined = errors.New("this node runs from a plan file, and has joined no network")
)

// A Membership says how a node joins a network.
type Membership struct {
	Key []byte // the file that `spinney key` or `spinney invite` makes

	// Interfaces are those on which to look for neighbours: names, or patterns such as "swp*".
	Interfaces []string
	Listen     netip.AddrPort     // if it is to take UDP links
	Peers      []string           // to make UDP links to, each a HOST or a HOST:PORT
	Prefixes   []netip.Prefix     // the networks behind the node
	Backups    []netip.Prefix     // likewise, but used only while they have no other live gateway
	Import     uint32             // a kernel table whose prefixes lie behind it too, or 0
	Costs      map[string]float64 // of links, by the name of the neighbour or else of the interface
	StateDir   string             // where to keep what a restart needs, if anywhere
	// Seal names the links to seal: "udp" for those over UDP, and interfaces or patterns. One end's word is enough.
	Seal        []string
	KeyLifetime time.Duration // of a sealed link's keys; by default 2 minutes
	MTU         int           // to lower the whole network's to, or 0
	Uplinks     []string      // interfaces, by each of which to make a link to each peer
	Direct      []string      // patterns of the members to make sealed UDP links to, through NATs
	ControlDSCP *uint8        // of probes and channels over UDP; by default 48, which is CS6
}

// A NetworkStatus describes a joined network, as one node sees it.
type NetworkStatus struct {
	Coordinator string `json:"coordinator"` // "" while there is none
	Nodes       int    `json:"nodes"`
	// Settled means that the active plan matches the live network, and that no change is under way.
	Settled  bool              `json:"settled"`
	Changes  uint64            `json:"plan_changes"` // since the agent started
	Troubles []string          `json:"troubles"`
	Refused  map[string]uint64 `json:"control_refused"` // frames and channels, by reason
	Features []string          `json:"features"`        // of the active plan
	Warnings []string          `json:"warnings"`        // of what may be meant
	Key      KeyStatus         `json:"key"`
}

// A KeyStatus describes the key that a node has joined with.
type KeyStatus struct {
	Invited  bool           `json:"invited"` // it is the host's own, and not the network's
	Leaf     bool           `json:"leaf"`
	Expires  time.Time      `json:"expires,omitzero"`
	Prefixes []netip.Prefix `json:"prefixes,omitempty"` // that an invitation allows
	Secrets  int            `json:"secrets"`            // that it has, or trusts
	Holders  int            `json:"holders"`            // members that have the network's key
	// AdmitsAnyone means that a secret which is on a host, or may have been, still admits any name.
	AdmitsAnyone bool     `json:"admits_anyone"`
	Revocations  int      `json:"revocations"`
	Unsigned     []string `json:"unsigned,omitempty"` // members of an earlier release, or behind one
}

// Name returns the one that the key is for, or "" if it is the network's.
func (m Membership) Name() string {
	if key, err := netkey.Parse(m.Key); err == nil && key.Host != nil {
		return key.Host.Certificate.Name
	}
	return ""
}

// Check says what is wrong with joining under this name, without touching the host.
func (m Membership) Check(name string) error {
	_, err := m.settings(name)
	return err
}

func (m Membership) settings(name string) (join.Settings, error) {
	key, err := netkey.Parse(m.Key)
	if err != nil {
		return join.Settings{}, err
	}
	if m.ControlDSCP != nil && *m.ControlDSCP > maxDSCP {
		return join.Settings{}, fmt.Errorf("a DSCP is from 0 to %d, not %d", maxDSCP, *m.ControlDSCP)
	}
	s := join.Settings{
		Name: name, Key: key, Interfaces: m.Interfaces, Listen: m.Listen, Peers: m.Peers,
		Prefixes: m.Prefixes, Backups: m.Backups, Import: m.Import, Costs: m.Costs, StateDir: m.StateDir,
		Seal: m.Seal, KeyLifetime: m.KeyLifetime, MTU: m.MTU, Uplinks: m.Uplinks, Direct: m.Direct,
	}
	return s, s.Check()
}

// Join is Start with no plan: the node finds its neighbours, and they plan together. It
// returns at once, with the node alone or as it was before a restart. The Config's Wiring
// and HostMTU, and geocast's Key, are not used.
func Join(config Config, m Membership) (*Agent, error) {
	config.Node = cmp.Or(config.Node, m.Name())
	a := newAgent(config)
	settings, err := m.settings(a.Node)
	if err != nil {
		return nil, err
	}
	settings.Version = a.Version
	settings.Coverage = a.Geocast.coverage(topo.Node{})
	forNode := a.forNode()
	forNode.ControlClass = m.ControlDSCP
	forNode.Routing.Listens = m.Listen.IsValid()
	if a.member, a.node, err = join.Start(settings, forNode); err != nil {
		return nil, err
	}
	return a, nil
}

// Leave returns once the network has planned without this node, and sends it no more packets.
func (a *Agent) Leave(ctx context.Context) error {
	if a.member == nil {
		return errNotJoined
	}
	return a.member.Leave(ctx)
}

// Network returns the active plan of a node that has joined.
func (a *Agent) Network() (*plan.Plan, error) {
	if a.member == nil {
		return nil, errNotJoined
	}
	return a.member.Network()
}

func (a *Agent) networkStatus() *NetworkStatus {
	if a.member == nil {
		return nil
	}
	s := a.member.Status()
	return &NetworkStatus{
		Coordinator: s.Coordinator,
		Nodes:       s.Nodes,
		Settled:     s.Settled,
		Changes:     s.Changes,
		Troubles:    s.Troubles,
		Refused:     s.Refused,
		Features:    s.Features,
		Warnings:    s.Warnings,
		Key:         KeyStatus(s.Key),
	}
}

// Revoked says what has come of a revocation.
type Revoked struct {
	Member   bool     `json:"was_member"`
	Holder   bool     `json:"has_network_key"` // so that it is a member still
	Stored   int      `json:"stored_by"`       // members, leaves apart
	Unsigned []string `json:"unconfirmed,omitempty"`
}

// Revoke spreads what `spinney revoke` has signed, and returns once the members that can be reached have stored it.
func (a *Agent) Revoke(ctx context.Context, revocation []byte) (Revoked, error) {
	if a.member == nil {
		return Revoked{}, errNotJoined
	}
	r, err := identity.ParseRevocation(revocation)
	if err != nil {
		return Revoked{}, err
	}
	revoked, err := a.member.Revoke(ctx, r)
	return Revoked(revoked), err
}
