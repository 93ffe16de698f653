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

// answer_control takes a probe or an echo from the peer in a slot.
GLOBAL int answer_control(struct xdp_md *ctx, __u32 slot)
{
	struct ethhdr *ethernet = FRAME_START(ctx);
	struct probe *probe = (void *)(ethernet + 1);
	struct peer *peer = peer_in(slot);

	if ((void *)(probe + 1) > FRAME_END(ctx))
		return drop(ctx, DROP_TRUNCATED);
	if (!peer)
		return drop(ctx, DROP_UNKNOWN_PEER);
	if (probe->control == CONTROL_ECHO) {
		peer->echo.cookie = probe->cookie;
		__builtin_memcpy(peer->echo.node, probe->node, sizeof(probe->node));
		__builtin_memcpy(peer->echo.mac, ethernet->h_source, ETH_ALEN);
		barrier();
		peer->echo.sequence = probe->sequence;
		COUNT(echoes);
		return XDP_DROP; // used up, not lost
	}
	probe->control = CONTROL_ECHO;
	probe->cookie = peer->cookie;
	__builtin_memcpy(probe->node, self.node, sizeof(probe->node));
	__builtin_memcpy(ethernet->h_dest, ethernet->h_source, ETH_ALEN);
	__builtin_memcpy(ethernet->h_source, peer->own_mac, ETH_ALEN);
	COUNT(probes);
	return turn_round(ctx);
}

static __always_inline int answer_on_ethernet(struct xdp_md *ctx)
{
	struct endpoint endpoint = { .ifindex = ctx->ingress_ifindex };
	const __u32 *slot = bpf_map_lookup_elem(&slots, &endpoint);

	return slot ? answer_control(ctx, *slot) : drop(ctx, DROP_UNKNOWN_PEER);
}
