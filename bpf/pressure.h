// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Gravity-pressure on the forest distance (Cvetkovski and Crovella, figure 5).
#pragma once

#include "scan.h"

// visit counts a visit to this node, and reports whether its counter had room.
static __always_inline bool visit(struct packet *packet)
{
	__u32 at = SELF;
	const struct neighbour *own = bpf_map_lookup_elem(&neighbours, &at);
	__u32 counter = own ? own->counter % VISIT_COUNTERS : 0;

	if (visits_to(packet, counter) == MAX_VISITS)
		return false;
	packet->state.visits.counters[counter / 4] += 1 << counter % 4 * 2;
	return true;
}

GLOBAL int gravity_pressure(struct packet *packet)
{
	if (!packet)
		return STUCK;
	if (!packet->header.state_size) {
		packet->header.state_size = sizeof(struct visits);
		__builtin_memset(&packet->state, 0, sizeof(packet->state));
	}
	aim(packet, FOREST, 0, true);

	__u16 here = distance(packet, SELF) - KEY_DISTANCE_BIAS;
	int next;

	if (here < bpf_ntohs(packet->state.visits.valley))
		packet->header.mode = MODE_GRAVITY;
	if (packet->header.mode == MODE_GRAVITY) {
		next = scan(packet);
		if (next != STUCK)
			return next;
		packet->header.mode = MODE_PRESSURE;
		packet->state.visits.valley = bpf_htons(here);
	}
	packet->search.pressure = true;
	next = scan(packet);
	// Every other hop at least fills a counter, which bounds the search.
	if (!visit(packet) && packet->search.least >> VISITS_SHIFT == MAX_VISITS)
		return SEARCHED_OUT;
	return next;
}
