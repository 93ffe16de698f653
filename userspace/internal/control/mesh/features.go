package mesh

import (
	"fmt"
	"slices"

	"github.com/spinney-net/spinney/internal/identity"
	"github.com/spinney-net/spinney/userspace/plan"
)

// A feature is a way of forwarding that every node must know before any uses it. Each record
// lists its node's, and a plan names those that all its members have. Nothing that guards the
// network may be a feature, since any member could then turn it off.

// commonFeatures returns them in order, for the hosts that a plan would have.
func commonFeatures(hosts []*Record) []string {
	common := slices.Clone(hosts[0].Features)
	for _, r := range hosts {
		common = slices.DeleteFunc(common, func(feature string) bool { return !r.leaf && !slices.Contains(r.Features, feature) })
	}
	slices.Sort(common)
	return slices.Compact(common)
}

func checkFeatures(features []string) error {
	if len(features) > maxFeatures {
		return fmt.Errorf("there are %d features, and the limit is %d", len(features), maxFeatures)
	}
	for _, feature := range features {
		if identity.CheckName(feature) != nil {
			return fmt.Errorf("%.40q cannot be the name of a feature", feature)
		}
	}
	return nil
}

// describeFeatures names those of a plan that another lacks.
func describeFeatures(has, lacks *Plan, what string) (events []string) {
	for _, feature := range has.Features {
		if !slices.Contains(lacks.Features, feature) {
			events = append(events, fmt.Sprintf("the feature %s is %s", feature, what))
		}
	}
	return events
}

// forwardedBy leaves the features that change a plan's tables.
func forwardedBy(features []string) []string {
	return slices.DeleteFunc(plan.Features(), func(feature string) bool { return !slices.Contains(features, feature) })
}
