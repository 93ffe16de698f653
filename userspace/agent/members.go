package agent

import "net/netip"

// A Member is a node of a joined network.
type Member struct {
	Name       string
	IPv4, IPv6 netip.Addr
}

// Members lists those of the active plan, in order of name.
func (a *Agent) Members() (members []Member, err error) {
	if a.member == nil {
		return nil, errNotJoined
	}
	hosts, err := a.member.Hosts()
	for _, host := range hosts {
		members = append(members, Member(host))
	}
	return members, err
}
