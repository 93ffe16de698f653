// SPDX-License-Identifier: MIT OR GPL-2.0-only
// A gateway, which routes between its LANs and the network. Whatever is in any doubt
// goes to the kernel, as it would with no program.
#pragma once

#include "edge.h"
#include "nexthop.h"

// The host's routes, but for those that Spinney has made. Each leads to its interface, or to 0 if that is not a single one.
TRIE(own_routes);

// lies_in_network reports whether the directory has another node for an address, and the kernel
// would take that way: by the host's own route, or by a longer one of Spinney's.
static __always_inline bool lies_in_network(const struct routed *packet, __u32 leaf, __u32 own)
{
	const struct destination *destination = destination_at(leaf);

	if (!destination || destination->labels[0] == self.position)
		return false;
	if ((own & LEAF_VALUE) == shared.host + 1)
		return true;
	return (rules_for(packet)->into_network || leaf & LEAF_OF_HOST) && (!own || length_of(leaf) > length_of(own));
}

// find_later_lan returns the place of the LAN that has an interface, or MAX_LANS.
GLOBAL __u32 find_later_lan(__u32 ifindex)
{
#pragma nounroll
	for (__u32 at = 1; at < MAX_LANS && at < shared.lan_count; at++) {
		if (shared.lans[at].port == ifindex)
			return at;
	}
	return MAX_LANS;
}

static __always_inline const struct lan *lan_of(__u32 ifindex)
{
	__u64 at = shared.lans[0].port == ifindex ? 0 : find_later_lan(ifindex);

	barrier_var(at);
	return at < MAX_LANS && at < shared.lan_count ? &shared.lans[at] : NULL;
}

static __always_inline bool is_for_router(struct xdp_md *ctx, const struct lan *lan)
{
	const struct ethhdr *ethernet = FRAME_START(ctx);
	const __u16 *to = (const void *)ethernet, *own = (const void *)lan->mac;

	return (const void *)(ethernet + 1) <= FRAME_END(ctx) &&
	       !((to[0] ^ own[0]) | (to[1] ^ own[1]) | (to[2] ^ own[2]));
}

// may_enter looks a packet up. It reports whether the kernel would send it into the network, and
// whether it passes the strict source check of RFC 3704: that an answer would leave by the same LAN.
GLOBAL int may_enter(const struct routed *packet, struct inner *inner, __u32 ifindex)
{
	if (!packet || !inner)
		return false;
	inner->leaf = find(&packet->destination, inner->hash);
	if (!lies_in_network(packet, inner->leaf, longest_prefix(&own_routes, &packet->destination)))
		return false;

	__u32 back = longest_prefix(&own_routes, &packet->source);

	if ((back & LEAF_VALUE) != ifindex + 1)
		return false;
	if (!find_host(&packet->source) && length_of(longest_prefix(&networks, &packet->source)) <= length_of(back))
		return true; // whichever gateway that prefix has
	return !lies_in_network(packet, look_up(&packet->source, 0), back);
}

// route_in takes a LAN's packets for the network.
static __always_inline int route_in(struct xdp_md *ctx)
{
	const struct lan *lan = lan_of(ctx->ingress_ifindex);
	struct routed packet = {};
	struct inner inner = {};

	if (!lan || !is_for_router(ctx, lan) || !is_plain(ctx, &packet) || read_inner(ctx, &inner))
		return XDP_PASS;
	if (!(is_ipv6(&packet) ? lan->forwards[1] : lan->forwards[0]) || packet.size > edge.mtu)
		return XDP_PASS;
	if (!may_enter(&packet, &inner, lan->ifindex))
		return XDP_PASS;

	__u32 protocol = inner.destination.protocol;
	const struct destination *destination = destination_at(inner.leaf);

	if (!destination || (unlikely(shared.suspecting) && !screen(ctx, destination->labels[0], protocol)))
		return XDP_PASS;
	if (lan->offloaded && !finish_checksum(ctx, &packet))
		return XDP_PASS;

	int padding = likely_size(ctx) - ETH_HLEN - packet.size;

	if (padding && bpf_xdp_adjust_tail(ctx, -padding))
		return XDP_PASS;
	count_hop(ctx, &packet);
	TALLY(from_lan);
	return enter(ctx, protocol, inner.hash, destination->labels);
}

// is_forged reports whether a packet from the network claims to be from one of the host's own.
static __always_inline bool is_forged(const struct routed *packet)
{
	__u32 own = longest_prefix(&own_routes, &packet->source);

	return length_of(own) && !lies_in_network(packet, look_up(&packet->source, 0), own);
}

// route_out readies a packet from the network for a LAN. It returns the interface that
// takes it, or 0 if it has left the packet as it was.
static __always_inline __u32 route_out(struct xdp_md *ctx)
{
	struct routed packet = {};

	if (!shared.lan_count || !is_plain(ctx, &packet) || find_host(&packet.destination) || is_forged(&packet))
		return 0;

	const struct next_hop *next = next_hop_for(ctx, &packet);
	const struct lan *lan = next ? lan_of(next->link.ifindex) : NULL;
	__u32 outlet = lan ? lan->outlet : 0;
	struct ethhdr *ethernet = FRAME_START(ctx);

	if (!outlet || !next || (void *)(ethernet + 1) > FRAME_END(ctx))
		return 0;
	set_addresses(ethernet, &next->link);
	count_hop(ctx, &packet);
	TALLY(to_lan);
	return outlet;
}
