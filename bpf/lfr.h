// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Link failure recovery on the coloured trees (Sahhaf et al., section IV.A).
#pragma once

#include "greedy.h"

static __always_inline enum direction failure_direction(const struct packet *packet)
{
	struct interval own = interval_of(SELF, PRIMARY);

	return holds(&own, destination(packet, PRIMARY)) ? DIRECTION_DOWNWARD : DIRECTION_UPWARD;
}

// tree_to_root is the colour on which the detecting node still reaches the root.
static __always_inline __u32 tree_to_root(const struct packet *packet)
{
	return packet->header.direction == DIRECTION_UPWARD ? SECONDARY : PRIMARY;
}

// tree_to_destination is the colour on which the root still reaches the destination.
static __always_inline __u32 tree_to_destination(const struct packet *packet)
{
	return packet->header.direction == DIRECTION_UPWARD ? PRIMARY : SECONDARY;
}

// lfr goes to the root on one colour, and from there down the other.
static __always_inline int lfr(struct packet *packet)
{
	if (!packet->header.direction)
		packet->header.direction = failure_direction(packet);
	if (interval_of(SELF, PRIMARY).first == 0)
		packet->header.mode = MODE_LFR_AFTER_ROOT;
	if (packet->header.mode == MODE_LFR_BEFORE_ROOT)
		return to_root(packet, tree_to_root(packet));
	return greedy(packet, tree_to_destination(packet), false);
}

// detect starts ILFR at this node.
static __always_inline void detect(struct packet *packet)
{
	packet->header.mode = MODE_ILFR;
	packet->header.direction = failure_direction(packet);
	packet->header.state_size = sizeof(struct detector);

	struct interval own = interval_of(SELF, tree_to_destination(packet));

	packet->state.detector = (struct detector){ bpf_htonl(own.first), bpf_htonl(own.last) };
}

static __always_inline bool under_detector(const struct packet *packet, __u32 position)
{
	__u32 first = bpf_ntohl(packet->state.detector.first), last = bpf_ntohl(packet->state.detector.last);

	return first <= position && position <= last;
}

// ilfr heads for the root only until it is out of the detecting node's subtree,
// and then stays out.
static __always_inline int ilfr(struct packet *packet)
{
	bool detects = packet->header.mode == MODE_PRIMARY;
	int next = STUCK;

	if (detects) {
		next = greedy_in_primary(packet);
		if (next != STUCK)
			return next;
		detect(packet);
	}

	__u32 tree = tree_to_destination(packet);

	if (!detects || tree != PRIMARY) // or it has just been tried
		next = greedy(packet, tree, true);
	if (under_detector(packet, destination(packet, tree)))
		return next;
	if (next != STUCK && !under_detector(packet, interval_of(next, tree).first))
		return next;
	if (under_detector(packet, interval_of(SELF, tree).first))
		return to_root(packet, tree_to_root(packet));
	return greedy(packet, tree, false);
}
