// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Node failure recovery by way of hubs (Sahhaf et al., section IV.B).
#pragma once

#include "scan.h"

// push_bypass copies into the header the hubs that lead round the neighbour on
// the tree path to the destination, and reports whether there are any.
GLOBAL int push_bypass(struct packet *packet)
{
	const struct bypass *bypass;

	if (!packet || !self.bypasses)
		return false;

	__u32 position = destination(packet, PRIMARY), found = 0, left = self.bypasses;

	for (int step = 0; step < 32 && left > 1; step++) {
		__u32 half = left / 2, at = found + half;

		bypass = bpf_map_lookup_elem(&bypasses, &at);
		if (!bypass)
			return false;
		found += half & (below(position, bypass->destinations.first) - 1);
		left -= half;
	}
	bypass = bpf_map_lookup_elem(&bypasses, &found);
	if (!bypass || !holds(&bypass->destinations, position))
		return false;
	__builtin_memcpy(packet->state.hubs, bypass->hubs, sizeof(bypass->hubs));
	packet->header.state_size = bypass->size;
	return true;
}

static __always_inline const struct hub *next_hub(const struct packet *packet)
{
	__u64 at = packet->header.state_size - sizeof(struct hub);

	barrier_var(at);
	if (at > sizeof(packet->state.hubs) - sizeof(struct hub))
		return NULL;
	return (const void *)packet->state.hubs + at;
}

static __always_inline bool is_here(const struct hub *hub)
{
	return hub->tree < LABELS && interval_of(SELF, hub->tree).first == bpf_ntohl(hub->position);
}

// to_hub takes one step of a leg. Every flow breaks ties alike, as the planner
// did, or it would leave the backup path. That path has the links' costs in it already.
static __always_inline int to_hub(struct packet *packet)
{
	const struct hub *hub = next_hub(packet);

	if (!hub || hub->tree >= LABELS)
		return STUCK;
	aim(packet, hub->tree, bpf_ntohl(hub->position), hub->flags & HUB_SHORTCUTS);
	packet->search.lane = 0;
	packet->search.to_hub = true;
	return scan(packet);
}

// nfr routes on the primary tree, and from hub to hub round a dead neighbour.
GLOBAL int nfr(struct packet *packet)
{
	if (!packet)
		return STUCK;

	const struct hub *hub = next_hub(packet);

	if (hub && is_here(hub))
		packet->header.state_size -= sizeof(*hub);
	if (!packet->header.state_size) {
		int next = greedy(packet, PRIMARY, true);

		if (next != STUCK || !push_bypass(packet))
			return next;
	}
	return to_hub(packet);
}
