// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Gravity-pressure on the forest distance (Cvetkovski and Crovella, figure 5).
#pragma once

#include "greedy.h"

// poor_allowed lets clean links have their turn, if the plan asks for that: until the packet
// keeps coming back to this node, or has used up a round.
static __always_inline enum poor poor_allowed(const struct visits *visits)
{
	if (!self.last_resorts || !self.clean_first || visits->round)
		return POOR_ALL;
	return visits_to(visits, neighbour_at(SELF)) >= 2 ? POOR_ALL : POOR_BRIDGES;
}

static __always_inline int gravity_pressure(struct packet *packet)
{
	struct visits *visits = &packet->state.visits;

	if (!packet->header.state_size) {
		packet->header.state_size = sizeof(*visits);
		__builtin_memset(&packet->state, 0, sizeof(packet->state));
	}
	packet->poor = poor_allowed(visits);
	aim_by_call(packet);

	__u16 here = packet->search.here - KEY_DISTANCE_BIAS;
	int next;

	if (here < bpf_ntohs(visits->valley))
		packet->header.mode = MODE_GRAVITY;
	if (packet->header.mode == MODE_GRAVITY) {
		next = best_by_call(packet);
		if (next != STUCK)
			return next;
		packet->header.mode = MODE_PRESSURE;
		visits->valley = bpf_htons(here);
	}
	packet->search.order = ORDER_VISITS;
	next = stand_in(packet);
	if (next == STUCK || visits_to(visits, neighbour_at(next)))
		next = scan(packet);
	if (next == STUCK && packet->poor == POOR_BRIDGES) { // it has no clean link at all
		packet->poor = POOR_ALL;
		next = scan(packet);
	}
	// Every other hop at least adds to a counter, which bounds a round.
	if (!visit(visits) && packet->search.least >> VISITS_SHIFT == MAX_VISITS && !next_round(visits))
		return SEARCHED_OUT;
	return next;
}
