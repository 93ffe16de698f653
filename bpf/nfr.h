// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Node failure recovery by way of hubs (Sahhaf et al., section IV.B).
#pragma once

#include "greedy.h"

static long halve_bypasses(__u32 step, struct halving *search)
{
	__u32 at = search->first + search->left / 2;
	const struct bypass *middle = bpf_map_lookup_elem(&bypasses, &at);

	return keep_half(search, middle && middle->destinations.first <= search->position);
}

// push_bypass copies into the header the hubs that lead round the neighbour on
// the tree path to the destination, and reports whether there are any.
GLOBAL int push_bypass(struct packet *packet)
{
	if (!packet || !self.bypasses)
		return false;

	__u32 position = destination(packet, PRIMARY);
	struct halving search = { position, 0, self.bypasses };

	bpf_loop(32, halve_bypasses, &search, 0);

	const struct bypass *bypass = bpf_map_lookup_elem(&bypasses, &search.first);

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

	if (!hub || hub->tree < PRIMARY || hub->tree > SECONDARY)
		return STUCK;
	return step(packet, hub->tree, bpf_ntohl(hub->position), TO_HUB | (hub->flags & SHORTCUTS));
}

// nfr routes on the primary tree, and from hub to hub round a dead neighbour.
static __always_inline int nfr(struct packet *packet)
{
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
