// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The next hop on a LAN, from the kernel's own routes and neighbours.
#pragma once

#include "directory.h"
#include "links.h"
#include "router.h"

#define AF_INET 2
#define AF_INET6 10
#define NEXT_HOP_BITS 9
#define MAX_USED_NEIGHBOURS 4096
#define FLOW_INFO 0x0fffffff // IPv6's traffic class and flow label

// The kernel's answer serves until the next tick of its clock, a few milliseconds on.
// So a busy host costs few questions, and nothing needs to say that an answer has changed.
struct next_hop {
	__u64 tick;
	struct address destination;
	__u32 size; // that is known to fit
	struct link link;
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1 << NEXT_HOP_BITS);
	__type(key, __u32);
	__uint(value_size, sizeof(struct next_hop));
} next_hops SEC(".maps");

// The next hops that packets have gone to since the agent last emptied this. The kernel does not see them in use.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, MAX_USED_NEIGHBOURS);
	__type(key, struct address);
	__type(value, __u8);
} used_neighbours SEC(".maps");

static __always_inline void note_use(const struct address *neighbour)
{
	__u8 yes = true;

	if (!bpf_map_lookup_elem(&used_neighbours, neighbour))
		bpf_map_update_elem(&used_neighbours, neighbour, &yes, BPF_NOEXIST);
}

// describe_flow adds all else that a policy rule can select a packet by. It reports whether the
// kernel would read the same: that finds ports in more protocols, and behind extension headers.
static __always_inline bool describe_flow(struct xdp_md *ctx, const struct routed *packet, struct bpf_fib_lookup *route)
{
	const void *ip = FRAME_START(ctx) + ETH_HLEN;
	const __be16 *ports = ip + (is_ipv6(packet) ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));

	if (ip + sizeof(struct iphdr) > FRAME_END(ctx) || (const void *)ports + PORTS > FRAME_END(ctx) ||
	    packet->fragment)
		return false;
	if (is_ipv6(packet))
		route->flowinfo = *(const __be32 *)ip & bpf_htonl(FLOW_INFO);
	else
		route->tos = ((const struct iphdr *)ip)->tos;
	if (packet->protocol != IPPROTO_TCP && packet->protocol != IPPROTO_UDP)
		return packet->protocol == IPPROTO_ICMP || packet->protocol == IPPROTO_ICMPV6;
	route->sport = ports[0];
	route->dport = ports[1];
	return true;
}

// ask_kernel finds where it would send a packet from the host's interface, and reports whether it could at once.
GLOBAL int ask_kernel(struct xdp_md *ctx, const struct routed *packet, struct next_hop *next)
{
	if (!packet || !next)
		return false;

	struct bpf_fib_lookup route __attribute__((aligned(8))) = {
		.family = is_ipv6(packet) ? AF_INET6 : AF_INET,
		.l4_protocol = packet->protocol,
		.tot_len = packet->size,
		.ifindex = shared.host,
	};
	__u32 relayed = 0;

	if (!describe_flow(ctx, packet, &route) && !rules_for(packet)->by_destination)
		return false;
	__builtin_memcpy(route.ipv6_src, packet->source.words, sizeof(route.ipv6_src)); // IPv4 has the first word
	__builtin_memcpy(route.ipv6_dst, packet->destination.words, sizeof(route.ipv6_dst));
	if (bpf_fib_lookup(ctx, &route, sizeof(route), 0) != BPF_FIB_LKUP_RET_SUCCESS)
		return false;
#pragma unroll
	for (int i = 0; i < 4; i++)
		relayed |= route.ipv6_dst[i] ^ packet->destination.words[i];
	// A choice among routers on the LAN, or a rule's, may depend on the flow, so it is not kept.
	next->tick = relayed || !rules_for(packet)->by_destination ? 0 : bpf_jiffies64();
	next->destination = packet->destination;
	next->size = packet->size;
	next->link.ifindex = route.ifindex;
	__builtin_memcpy(next->link.addresses, route.dmac, ETH_ALEN);
	__builtin_memcpy(next->link.addresses + ETH_ALEN, route.smac, ETH_ALEN);

	struct address neighbour = { packet->destination.protocol };

	__builtin_memcpy(neighbour.words, route.ipv6_dst, sizeof(neighbour.words));
	note_use(&neighbour);
	return true;
}

static __always_inline const struct next_hop *next_hop_for(struct xdp_md *ctx, const struct routed *packet)
{
	__u32 place = hash_of(&packet->destination) >> (32 - NEXT_HOP_BITS);
	struct next_hop *next = bpf_map_lookup_elem(&next_hops, &place);

	if (!next)
		return NULL;
	if (next->tick == bpf_jiffies64() && next->size >= packet->size &&
	    is_same(&next->destination, &packet->destination))
		return next;
	return ask_kernel(ctx, packet, next) ? next : NULL;
}
