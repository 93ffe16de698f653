// SPDX-License-Identifier: MIT OR GPL-2.0-only
// XDP sees every frame that reaches an interface, and a switch floods those for a MAC
// address that it has not learnt. A node acts only on the ones that are addressed to it.
#pragma once

#include "probe.h"

struct own_mac {
	__u32 ifindex;
	__u8 mac[ETH_ALEN];
	__u16 zero;
};

// The addresses that each interface takes. An entry for the broadcast address marks an
// interface as listed. One that is not listed takes every frame.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1);
	__type(key, struct own_mac);
	__type(value, __u8);
} own_macs SEC(".maps");

// What a frame's destination address says of it.
enum arrival {
	FOR_ANOTHER,
	FOR_THIS_HOST,
	// And its sender must be looked up, since the interface has a guarded link, or none. This is
	// the value of the interface's mark, less FOR_THIS_HOST. Such an interface has no usual address.
	FROM_ANYBODY,
};

// arrival_by_list is the whole rule. Of frames for a group it takes only probes, which a
// neighbour with a plan file broadcasts until it knows this node's address.
GLOBAL int arrival_by_list(struct xdp_md *ctx)
{
	struct own_mac key = { ctx->ingress_ifindex, { 0xff, 0xff, 0xff, 0xff, 0xff, 0xff } };
	const struct ethhdr *ethernet = FRAME_START(ctx);
	const struct probe *probe = (const void *)(ethernet + 1);
	const void *end = FRAME_END(ctx);

	const __u8 *mark = bpf_map_lookup_elem(&own_macs, &key);

	if (!mark)
		return FOR_THIS_HOST;
	if ((const void *)(ethernet + 1) > end)
		return FOR_ANOTHER;
	bool taken;

	if (ethernet->h_dest[0] & 1) {
		taken = ethernet->h_proto == bpf_htons(ETHER_TYPE) && (const void *)(probe + 1) <= end &&
			probe->version == VERSION && probe->control == CONTROL_PROBE;
	} else {
		__builtin_memcpy(key.mac, ethernet->h_dest, ETH_ALEN);
		taken = bpf_map_lookup_elem(&own_macs, &key) != NULL;
	}
	return taken ? FOR_THIS_HOST + *mark : FOR_ANOTHER;
}

// arrival_of settles nearly every frame with one comparison. The shift drops the two
// bytes that follow the destination address.
static __always_inline enum arrival arrival_of(struct xdp_md *ctx, const struct ethhdr *ethernet)
{
	__u64 ifindex = ctx->ingress_ifindex;
	__u64 arrival = *(const __u64 *)ethernet << 16 ^ ifindex;

	return likely(arrival == shared.usual_macs[ifindex % USUAL_MAC_ROOM]) ? FOR_THIS_HOST : arrival_by_list(ctx);
}

static __always_inline bool is_for_this_host(struct xdp_md *ctx, const struct ethhdr *ethernet)
{
	return arrival_of(ctx, ethernet) != FOR_ANOTHER;
}
