// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Liveness. The program turns a neighbour's probes round and notes the echoes of
// its own, so neither end depends on the other's agent being awake.
#pragma once

#include "counters.h"
#include "peers.h"

static __always_inline bool is_control(const struct header *header)
{
	return header->version == VERSION &&
	       ((enum control)header->mode == CONTROL_PROBE || (enum control)header->mode == CONTROL_ECHO);
}

static __always_inline void note_echo(struct peer *peer, __u32 slot, const struct ethhdr *ethernet, const void *end)
{
	const struct probe *echo = (const void *)(ethernet + 1);
	const struct holding *theirs = (const void *)(echo + 1);
	struct report *report = bpf_map_lookup_elem(&reports, &slot);

	if (report && (const void *)(theirs + 1) <= end) {
		report->plans[0] = theirs->plans[0];
		report->plans[1] = theirs->plans[1];
	}
	if (!has_fixed_ports(peer))
		peer->echo.cookie = echo->cookie;
	__builtin_memcpy(peer->echo.node, echo->node, sizeof(echo->node));
	__builtin_memcpy(peer->echo.mac, ethernet->h_source, ETH_ALEN);
	barrier();
	peer->echo.sequence = echo->sequence;
}

static __always_inline void make_echo(const struct peer *peer, struct ethhdr *ethernet, const void *end)
{
	struct probe *probe = (void *)(ethernet + 1);
	struct holding *own = (void *)(probe + 1);

	if ((const void *)(own + 1) <= end)
		*own = holding;
	probe->control = CONTROL_ECHO;
	probe->cookie = has_fixed_ports(peer) ? 0 : peer->cookie;
	__builtin_memcpy(probe->node, self.node, sizeof(probe->node));
	__builtin_memcpy(ethernet->h_dest, ethernet->h_source, ETH_ALEN);
	__builtin_memcpy(ethernet->h_source, peer->own_mac, ETH_ALEN);
}

// answer_control takes a probe or an echo from the peer in a slot.
GLOBAL int answer_control(struct xdp_md *ctx, __u32 slot)
{
	struct ethhdr *ethernet = FRAME_START(ctx);
	struct probe *probe = (void *)(ethernet + 1);
	struct peer *peer = peer_in(slot);
	void *end = FRAME_END(ctx);

	if ((void *)(probe + 1) > end)
		return drop(ctx, DROP_TRUNCATED);
	if (!peer)
		return drop(ctx, DROP_UNKNOWN_PEER);
	if (probe->control == CONTROL_ECHO) {
		note_echo(peer, slot, ethernet, end);
		COUNT(echoes);
		return XDP_DROP; // used up, not lost
	}
	make_echo(peer, ethernet, end);
	COUNT(probes);
	return turn_round(ctx);
}

// ethernet_slot finds the link on which a frame has come.
static __always_inline const __u32 *ethernet_slot(const struct xdp_md *ctx, const struct ethhdr *ethernet)
{
	struct endpoint endpoint = { .ifindex = ctx->ingress_ifindex };

	if (self.joined)
		__builtin_memcpy(endpoint.remote.words, ethernet->h_source, ETH_ALEN);
	return bpf_map_lookup_elem(&slots, &endpoint);
}

static __always_inline int answer_on_ethernet(struct xdp_md *ctx, const struct ethhdr *ethernet)
{
	const __u32 *slot = ethernet_slot(ctx, ethernet);

	return slot ? answer_control(ctx, *slot) : drop(ctx, DROP_UNKNOWN_PEER);
}
