package bench

import (
	"cmp"
	"fmt"
	"net/netip"

	"golang.org/x/sync/errgroup"

	"github.com/spinney-net/spinney/internal/netkey"
	"github.com/spinney-net/spinney/userspace/agent"
)

var joinersPool = netip.MustParsePrefix("198.18.0.0/15")

// joiners are Spinney's agents, all in this process.
type joiners struct {
	*routedNetwork
	key    []byte
	agents []*agent.Agent // by node
}

func newJoiners(network *routedNetwork) (contender, error) {
	key, err := netkey.New(joinersPool, netkey.DefaultMTU)
	return &joiners{network, key.Marshal(), make([]*agent.Agent, len(network.hosts))}, err
}

func (j *joiners) start(nodes []int) error {
	var group errgroup.Group
	for _, node := range nodes {
		group.Go(func() (err error) {
			config := agent.Config{Node: j.graph.Nodes[node].Name, Namespace: &j.hosts[node].Namespace}
			j.agents[node], err = agent.Join(config, agent.Membership{Key: j.key, Interfaces: []string{"eth*"}})
			return err
		})
	}
	return group.Wait()
}

// formed asks for more than of the others: that the plan has every link, and no change is under way.
func (j *joiners) formed(nodes []int) error {
	var first string
	for _, node := range nodes {
		status, err := j.agents[node].Status()
		if err != nil {
			return err
		}
		first = cmp.Or(first, status.Plan)
		if !status.Settled || status.Nodes != len(nodes) || status.Plan != first {
			return fmt.Errorf("%q has not settled", status.Node)
		}
	}
	return nil
}

func (j *joiners) address(node int) (netip.Addr, error) {
	status, err := j.agents[node].Status()
	return status.IPv4, err
}

func (j *joiners) close() error {
	var group errgroup.Group
	for _, a := range j.agents {
		if a != nil {
			group.Go(func() error {
				a.Close()
				return nil
			})
		}
	}
	return group.Wait()
}
