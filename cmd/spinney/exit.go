package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/agent"
)

// checkRouting refuses a metric or an exit that cannot work.
func checkRouting(r agent.Routing) error {
	switch {
	case r.Metric < agent.DefaultMetric:
		return fmt.Errorf("--metric is at least %d, since a lower one could replace the host's own routes", agent.DefaultMetric)
	case r.Exit == "":
		return nil
	case r.NoRoutes:
		return errors.New("--exit needs routes, so cannot go with --table off")
	}
	if err := identity.CheckName(r.Exit); err != nil {
		return fmt.Errorf("--exit takes a node's name, or any: %w", err)
	}
	return nil
}

func describeExit(s *agent.ExitStatus) string {
	way := func(gateways []string) string {
		if len(gateways) == 0 {
			return "this host's own route"
		}
		return strings.Join(gateways, " or ")
	}
	return fmt.Sprintf("%s: IPv4 by %s, IPv6 by %s", s.Wanted, way(s.IPv4), way(s.IPv6))
}

func routingTroubles(s agent.Status) (troubles []string) {
	if s.Overlaps != nil {
		troubles = append(troubles, s.Overlaps.Warnings...)
	}
	if s.Exit != nil && s.Exit.Trouble != "" {
		troubles = append(troubles, s.Exit.Trouble)
	}
	return troubles
}
