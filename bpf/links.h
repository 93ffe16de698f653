// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Link state, which changes while the table stands, and the two ways out of a node.
#pragma once

#include "carrier.h"
#include "lots.h"

// A bundle is the parallel links to one neighbour. Each of its shares names a live one for
// some flows, or all hold NO_LINK. The first share is the last to come up, and the first to go down.
SIZED_ARRAY(__u32, shares); // by port, then share
// A link of the bundle that loses packets, counted from 1, if none is live.
SIZED_ARRAY(__u32, last_resorts); // by port

// The mark of a sealed link is in its slot, since programs written against a release know the fields.
enum slot_mark {
	SLOT_SEALED = 0x8000, // only where there may be guards
};

struct link {
	__u32 ifindex;
	__u8 addresses[2 * ETH_ALEN]; // destination, then source
	__u16 slot;		      // of its peer and its counter
	bool udp;
};
SIZED_ARRAY(struct link, links);

// The host's own interface, reached through its veth peer.
struct edge {
	struct link link;
	__u32 mtu;
	__u32 geocast; // the interface that takes such frames, or 0 while it is off
} edge SEC(".data.edge");

static __always_inline __u32 link_in(__u32 port, __u32 share)
{
	const volatile __u32 *bundle = ELEMENTS(shares) + ((port & PORT_MASK) << SHARE_BITS);

	barrier_var(bundle); // or clang would OR the two, whose bounds Linux 6.1 then loses
	return bundle[share];
}

static __always_inline bool is_live(__u32 port)
{
	return link_in(port, 0) != NO_LINK;
}

// last_resort_to returns a poor link that leads to port, or NULL.
static __always_inline const struct link *last_resort_to(__u32 port)
{
	__u32 link = *(volatile __u32 *)&ELEMENTS(last_resorts)[port & PORT_MASK];

	return link ? &ELEMENTS(links)[(link - 1) & LINK_MASK] : NULL;
}

// link_to returns the link that carries a flow to port, or NULL if all are down.
static __always_inline const struct link *link_to(__u32 port, __u64 spread)
{
	__u32 link = link_in(port, share_of(spread));

	if (unlikely(link == NO_LINK))
		return NULL;
	// With no parallel links the number is known before the load, which the CPU need not wait for.
	return &ELEMENTS(links)[(SHARE_BITS ? link : port) & LINK_MASK];
}

// set_addresses fills in both MAC addresses. memcpy would do so a byte at a time.
static __always_inline void set_addresses(struct ethhdr *ethernet, const struct link *link)
{
	__u32 *to = (void *)ethernet;
	const __u32 *from = (const void *)link->addresses;

	to[0] = from[0];
	to[1] = from[1];
	to[2] = from[2];
}

// send passes a finished frame to a neighbour.
static __always_inline int send(struct xdp_md *ctx, struct ethhdr *ethernet, const struct link *link)
{
	__u64 size = likely_size(ctx);
	__u32 slot = MAY_GUARD ? link->slot & ~SLOT_SEALED : link->slot;

	set_addresses(ethernet, link);
	tap(ctx, FATE_SENT, slot);
	if (MAY_GUARD && unlikely(link->slot & SLOT_SEALED)) {
		bpf_redirect(link->ifindex, 0); // the guard counts the frame, and returns the verdict
		return to_guard(ctx, GUARD_JUMP_SEAL, slot);
	}
	if (HAS_UDP && unlikely(link->udp) && !wrap_for_peer(ctx, link->slot))
		return drop(ctx, DROP_NO_HEADROOM);
	count_sent(link->slot, size);
	return bpf_redirect(link->ifindex, 0);
}

#define ANSWERED -1 // in place of a verdict: the frame has become one to forward

// answer_call strips a call's header, which leaves the answer's.
static __always_inline int answer_call(struct xdp_md *ctx, __u32 header_size)
{
	if (bpf_xdp_adjust_head(ctx, header_size))
		return drop(ctx, DROP_TRUNCATED);

	struct ethhdr *ethernet = FRAME_START(ctx);
	const struct header *header = (const void *)(ethernet + 1);

	if ((const void *)(header + 1) > FRAME_END(ctx))
		return drop(ctx, DROP_TRUNCATED);
	if (header->protocol != PROTOCOL_RETURNED || header->mode != MODE_GREEDY)
		return drop(ctx, DROP_BAD_PROTOCOL);
	ethernet->h_proto = bpf_htons(ETHER_TYPE);
	COUNT(probes);
	return ANSWERED;
}

// deliver_other takes a frame whose payload is not for the host's stack.
GLOBAL int deliver_other(struct xdp_md *ctx, __u32 protocol, __u32 header_size)
{
	if (!shared.returns || protocol < PROTOCOL_RETURNED)
		return drop(ctx, DROP_BAD_PROTOCOL);
	if (protocol == PROTOCOL_CALL)
		return answer_call(ctx, header_size);
	if (protocol == PROTOCOL_PROBE) {
		COUNT(probes);
		return XDP_DROP; // not to be returned is its answer
	}
	if (bpf_xdp_adjust_head(ctx, header_size))
		return drop(ctx, DROP_TRUNCATED);

	struct ethhdr *ethernet = FRAME_START(ctx);

	if ((void *)(ethernet + 1) > FRAME_END(ctx))
		return drop(ctx, DROP_TRUNCATED);
	set_addresses(ethernet, &edge.link);
	ethernet->h_proto = bpf_htons(ETHER_TYPE);
	return bpf_redirect(edge.link.ifindex, 0);
}

// deliver strips a header of the given size, and gives the packet to the host.
static __always_inline int deliver(struct xdp_md *ctx, __u8 protocol, __u32 header_size)
{
	struct ethhdr *ethernet;

	if (unlikely(protocol != IPPROTO_IPIP && protocol != IPPROTO_IPV6)) {
		int verdict = deliver_other(ctx, protocol, header_size);

		if (verdict != ANSWERED)
			return verdict;
		bpf_tail_call(ctx, &jumps, JUMP_TRANSIT);
		return drop(ctx, DROP_NO_PROGRAM);
	}
	tap(ctx, FATE_DELIVERED, 0);
	if (bpf_xdp_adjust_head(ctx, header_size))
		return drop(ctx, DROP_TRUNCATED);
	ethernet = FRAME_START(ctx);
	if ((void *)(ethernet + 1) > FRAME_END(ctx))
		return drop(ctx, DROP_TRUNCATED);
	set_addresses(ethernet, &edge.link);
	ethernet->h_proto = protocol == IPPROTO_IPIP ? bpf_htons(ETH_P_IP) : bpf_htons(ETH_P_IPV6);
	COUNT(delivered);
	bpf_tail_call(ctx, &jumps, JUMP_TO_LAN); // there is no such program unless the node has a LAN
	return bpf_redirect(edge.link.ifindex, 0);
}
