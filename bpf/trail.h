// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The marks of a depth-first search. One has at most nine bits, and so lies in two bytes.
#pragma once

#include "packet.h"

static __always_inline __u32 mark_of(const struct trail *trail, const struct neighbour *node)
{
	__u32 at = node->mark / 8;
	__u32 pair = trail->marks[at % TRAIL_BYTES] | trail->marks[(at + 1) % TRAIL_BYTES] << 8;

	return pair >> node->mark % 8 & ((1 << node->mark_bits) - 1);
}

// set_mark is for a node that has none yet.
static __always_inline void set_mark(struct trail *trail, const struct neighbour *node, __u32 mark)
{
	__u32 at = node->mark / 8;
	__u32 pair = mark << node->mark % 8;

	trail->marks[at % TRAIL_BYTES] |= pair;
	trail->marks[(at + 1) % TRAIL_BYTES] |= pair >> 8;
}

// begin_round starts an empty trail at this node.
static __always_inline void begin_round(struct trail *trail, enum round round)
{
	const struct neighbour *own = neighbour_at(SELF);

	__builtin_memset(__builtin_assume_aligned(trail, 8), 0, sizeof(*trail));
	trail->start = bpf_htons(own->mark);
	trail->round = round;
	set_mark(trail, own, 1);
}
