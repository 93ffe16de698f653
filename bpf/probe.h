// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Liveness. The program turns a neighbour's probes round and notes the echoes of
// its own, so neither end depends on the other's agent being awake.
#pragma once

#include "links.h"

// The latest echo on a link.
struct echo {
	__u8 node[8]; // who answered
	__u8 mac[ETH_ALEN];
	__be32 sequence;
};

struct peer {
	__u8 own_mac[ETH_ALEN];
	struct echo echo;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1);
	__type(key, __u32); // ifindex
	__type(value, struct peer);
} peers SEC(".maps");

static __always_inline int answer_control(struct xdp_md *ctx)
{
	struct ethhdr *ethernet = FRAME_START(ctx);
	struct probe *probe = (void *)(ethernet + 1);
	__u32 ifindex = ctx->ingress_ifindex;
	struct peer *peer = bpf_map_lookup_elem(&peers, &ifindex);

	if ((void *)(probe + 1) > FRAME_END(ctx))
		return drop(ctx, DROP_TRUNCATED);
	if (!peer)
		return drop(ctx, DROP_UNKNOWN_PEER);
	if (probe->control == CONTROL_ECHO) {
		__builtin_memcpy(peer->echo.node, probe->node, sizeof(probe->node));
		__builtin_memcpy(peer->echo.mac, ethernet->h_source, ETH_ALEN);
		barrier();
		peer->echo.sequence = probe->sequence;
		COUNT(echoes);
		return XDP_DROP; // used up, not lost
	}
	probe->control = CONTROL_ECHO;
	__builtin_memcpy(probe->node, self.node, sizeof(probe->node));
	__builtin_memcpy(ethernet->h_dest, ethernet->h_source, ETH_ALEN);
	__builtin_memcpy(ethernet->h_source, peer->own_mac, ETH_ALEN);
	COUNT(probes);
	return XDP_TX;
}
