// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Gravity-pressure on the forest distance (Cvetkovski and Crovella, figure 5).
#pragma once

#include "greedy.h"

// visit counts a visit to this node, and reports whether its counter had room.
static __always_inline bool visit(struct packet *packet)
{
	__u32 at = SELF;
	const struct neighbour *own = bpf_map_lookup_elem(&neighbours, &at);

	if (!own || visits_to(packet, own) == MAX_VISITS)
		return false;

	__u32 counter = counter_of(packet, own);

	packet->state.visits.counters[counter / 4] += 1 << counter % 4 * 2;
	return true;
}

// next_round empties the visit table, and reports whether the packet had a round left.
static __always_inline bool next_round(struct visits *visits)
{
	__u32 round = bpf_ntohs(visits->round) + 1;

	if (round >= self.rounds)
		return false;
	visits->round = bpf_htons(round);
	__builtin_memset(visits->counters, 0, sizeof(visits->counters));
	return true;
}

static __always_inline int gravity_pressure(struct packet *packet)
{
	if (!packet->header.state_size) {
		packet->header.state_size = sizeof(struct visits);
		__builtin_memset(&packet->state, 0, sizeof(packet->state));
	}
	aim_in_forest(packet);

	__u16 here = packet->search.here - KEY_DISTANCE_BIAS;
	int next;

	if (here < bpf_ntohs(packet->state.visits.valley))
		packet->header.mode = MODE_GRAVITY;
	if (packet->header.mode == MODE_GRAVITY) {
		next = best_neighbour(packet);
		if (next != STUCK)
			return next;
		packet->header.mode = MODE_PRESSURE;
		packet->state.visits.valley = bpf_htons(here);
	}
	packet->search.pressure = true;
	next = scan(packet);
	// Every other hop at least adds to a counter, which bounds a round.
	if (!visit(packet) && packet->search.least >> VISITS_SHIFT == MAX_VISITS && !next_round(&packet->state.visits))
		return SEARCHED_OUT;
	return next;
}
