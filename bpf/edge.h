// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The host's edge, where an IP packet gets its header.
#pragma once

#include "directory.h"
#include "icmp.h"
#include "index.h"

// What the edge learns from an IP packet.
struct inner {
	struct address destination;
	__u32 hash;
	__u32 leaf; // of the directory
};

// flow_hash covers the addresses, the protocol, and its ports if it has any.
static __always_inline __u32 flow_hash(__u64 source, __u32 destination, __u8 protocol, const __be32 *ports,
				       const void *end)
{
	__u64 bits = stir(source << 32 | destination) + protocol;

	if ((protocol == IPPROTO_TCP || protocol == IPPROTO_UDP || protocol == IPPROTO_SCTP) && ports &&
	    (const void *)(ports + 1) <= end)
		bits += (__u64)bpf_ntohl(*ports) << 8;
	return stir(bits) >> 32;
}

static __always_inline enum reason read_ipv4(const struct iphdr *ip, const void *end, struct inner *inner)
{
	if ((const void *)(ip + 1) > end)
		return DROP_TRUNCATED;
	if (bpf_ntohl(ip->daddr) >> 24 >= 224)
		return DROP_NOT_UNICAST;
	inner->destination.protocol = IPPROTO_IPIP;
	inner->destination.words[0] = ip->daddr;

	// Only the first fragment has ports, and all must take one path.
	bool whole = !(ip->frag_off & bpf_htons(IP_MORE_FRAGMENTS | IP_FRAGMENT_OFFSET));

	inner->hash = flow_hash(bpf_ntohl(ip->saddr), bpf_ntohl(ip->daddr), ip->protocol,
				whole ? (const __be32 *)ip + ip->ihl : NULL, end);
	return DROP_NONE;
}

static __always_inline enum reason read_ipv6(const struct ipv6hdr *ip, const void *end, struct inner *inner)
{
	if ((const void *)(ip + 1) > end)
		return DROP_TRUNCATED;
	if (ip->daddr.in6_u.u6_addr8[0] == 0xff)
		return DROP_NOT_UNICAST;
	inner->destination.protocol = IPPROTO_IPV6;

	struct address source = {};

#pragma unroll
	for (int i = 0; i < 4; i++) {
		inner->destination.words[i] = ip->daddr.in6_u.u6_addr32[i];
		source.words[i] = ip->saddr.in6_u.u6_addr32[i];
	}
	inner->hash =
		flow_hash(hash_of(&source), hash_of(&inner->destination), ip->nexthdr, (const __be32 *)(ip + 1), end);
	return DROP_NONE;
}

static __always_inline enum reason read_inner(struct xdp_md *ctx, struct inner *inner)
{
	const struct ethhdr *ethernet = FRAME_START(ctx);
	const void *ip = ethernet + 1, *end = FRAME_END(ctx);

	if (ip > end)
		return DROP_TRUNCATED;
	if (ethernet->h_proto == bpf_htons(ETH_P_IP))
		return read_ipv4(ip, end, inner);
	if (ethernet->h_proto == bpf_htons(ETH_P_IPV6))
		return read_ipv6(ip, end, inner);
	return DROP_NOT_IP;
}

static __always_inline int read_and_find(struct xdp_md *ctx, struct inner *inner)
{
	enum reason reason = read_inner(ctx, inner);

	if (!reason)
		inner->leaf = find(&inner->destination, inner->hash);
	return reason;
}

// write_header makes a frame, which has the room, a greedy one.
static __always_inline void write_header(struct ethhdr *ethernet, __u8 protocol, __be16 flow, const __be32 *labels)
{
	struct header *header = (void *)(ethernet + 1);

	ethernet->h_proto = bpf_htons(ETHER_TYPE);
	*(__u64 *)header = self.signature | (__u64)protocol << 56; // in one store, since transit loads it so
	header->hop_limit = self.hop_limit;
	header->flow = flow;
	copy_labels((void *)(header + 1), labels);
}

// screen returns the protocol for a packet's header, or 0 if its destination is marked as
// dead. The agent's probes pass. It sends them to the broadcast address, as the host never does.
GLOBAL int screen(struct xdp_md *ctx, __u32 position, __u32 protocol)
{
	const struct ethhdr *ethernet = FRAME_START(ctx);
	struct mark *mark = &shared.marks[position * MARK_MULTIPLIER >> (32 - MARK_BITS)];

	if ((const void *)(ethernet + 1) <= FRAME_END(ctx) && ethernet->h_dest[0] == 0xff)
		return PROTOCOL_PROBE;
	if (mark->position != position || mark->until < bpf_ktime_get_ns())
		return protocol;
	if (!*(volatile __u32 *)&mark->used) // the cache line is shared
		mark->used = true;
	return 0;
}

// is_call reports whether a frame is one that the agent has made whole, for a gateway.
static __always_inline bool is_call(struct xdp_md *ctx)
{
	const struct ethhdr *ethernet = FRAME_START(ctx);
	const struct header *header = (const void *)(ethernet + 1);

	return (const void *)(header + 1) <= FRAME_END(ctx) && shared.returns &&
	       ethernet->h_proto == bpf_htons(ETHER_TYPE) && header->protocol == PROTOCOL_CALL;
}

// enter gives an IP packet its header, and forwards it.
static __always_inline int enter(struct xdp_md *ctx, __u8 protocol, __u32 hash, const __be32 *labels)
{
	if (bpf_xdp_adjust_head(ctx, -HEADER_SIZE))
		return drop(ctx, DROP_NO_HEADROOM);

	struct ethhdr *ethernet = FRAME_START(ctx);

	if ((void *)(ethernet + 1) + HEADER_SIZE > FRAME_END(ctx))
		return drop(ctx, DROP_TRUNCATED);
	write_header(ethernet, protocol, bpf_htons(hash >> 16), labels);
	COUNT(injected);
	return forward(ctx, ethernet);
}

// inject adds the header to one of the host's packets, and forwards it.
static __always_inline int inject(struct xdp_md *ctx)
{
	struct inner inner = {};
	int reason = read_and_find(ctx, &inner);

	if (unlikely(reason)) {
		if (is_call(ctx))
			bpf_tail_call(ctx, &jumps, JUMP_TRANSIT);
		return drop(ctx, reason);
	}

	__u32 protocol = inner.destination.protocol;
	const __be32 *labels = labels_at(inner.leaf);

	// What lies behind this node is for its kernel to route.
	if (!labels || labels[0] == self.position)
		return refuse(ctx, protocol, DROP_NO_ROUTE);
	if (likely_size(ctx) > ETH_HLEN + edge.mtu)
		return refuse(ctx, protocol, DROP_TOO_BIG);

	__u32 carried = unlikely(shared.suspecting) ? screen(ctx, labels[0], protocol) : protocol;

	if (!carried)
		return refuse(ctx, protocol, DROP_UNREACHABLE);
	return enter(ctx, carried, inner.hash, labels);
}
