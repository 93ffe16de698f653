package livemap

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/spinney-net/spinney/userspace/agent"
)

// mostPrefixes is how many of one node's the page lists.
const mostPrefixes = 256

// find returns the node that has a name or an address, or else a part of a name.
func find(ctx context.Context, r Reading, text string) (string, error) {
	_, unknownName := r.Graph.Find(text)
	if unknownName == nil {
		return text, nil
	}
	if address, err := netip.ParseAddr(strings.TrimSpace(text)); err == nil {
		return ownerOf(ctx, r, address)
	}
	for _, n := range r.Graph.Nodes {
		if strings.Contains(strings.ToLower(n.Name), strings.ToLower(text)) {
			return n.Name, nil
		}
	}
	return "", unknownName
}

func ownerOf(ctx context.Context, r Reading, address netip.Addr) (string, error) {
	for _, n := range r.Graph.Nodes {
		if n.IPv4 == address || n.IPv6 == address {
			return n.Name, nil
		}
	}
	var longest agent.Route
	err := r.visitRoutes(ctx, func(route agent.Route) {
		if len(route.Nodes) > 0 && route.Prefix.Contains(address) && route.Prefix.Bits() > longest.Prefix.Bits() {
			longest = route
		}
	})
	if err != nil {
		return "", err
	}
	if len(longest.Nodes) == 0 {
		return "", fmt.Errorf("no node has the address %s, or a prefix with it", address)
	}
	lives := func(name string) bool { return !slices.Contains(longest.Dead, name) }
	return longest.Nodes[max(0, slices.IndexFunc(longest.Nodes, lives))], nil
}

type prefixList struct {
	First []netip.Prefix `json:"first"`
	Count int            `json:"count"`
}

func prefixesOf(ctx context.Context, r Reading, name string) (prefixList, error) {
	list := prefixList{First: []netip.Prefix{}}
	err := r.visitRoutes(ctx, func(route agent.Route) {
		if !slices.Contains(route.Nodes, name) {
			return
		}
		list.Count++
		if list.Count <= mostPrefixes {
			list.First = append(list.First, route.Prefix)
		}
	})
	return list, err
}

func (r Reading) visitRoutes(ctx context.Context, visit func(agent.Route)) error {
	if r.Routes != nil {
		return r.Routes(ctx, visit)
	}
	for _, n := range r.Graph.Nodes {
		for _, prefix := range n.Prefixes {
			visit(agent.Route{Prefix: prefix, Nodes: []string{n.Name}})
		}
	}
	return nil
}
