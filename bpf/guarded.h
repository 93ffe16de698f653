// SPDX-License-Identifier: MIT OR GPL-2.0-only
// How a table's programs hand a frame to the guards, and get it back.
#pragma once

#include "counters.h"
#include "peers.h"

#define MAY_GUARD CONSTANT(node_may_guard)

enum guard_jump {
	GUARD_JUMP_SEAL,
	GUARD_JUMP_SEALED,
	GUARD_JUMP_CLEAR,
	GUARD_JUMP_BACK, // to the active table
	GUARD_JUMP_COUNT,
};

// This belongs to the node, and is pinned. So an earlier agent's programs reach this one's guards.
struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, GUARD_JUMP_COUNT);
	__type(key, __u32);
	__type(value, __u32);
} guards SEC(".maps");

// On the way to a guard, the EtherType holds the link's slot, and above it the carrier's ECN field.
#define NOTE_SLOT_BITS 14

static __always_inline int to_guard(struct xdp_md *ctx, enum guard_jump guard, __u32 note)
{
	struct ethhdr *ethernet = FRAME_START(ctx);

	if ((void *)(ethernet + 1) <= FRAME_END(ctx)) {
		ethernet->h_proto = note;
		bpf_tail_call(ctx, &guards, guard);
	}
	return drop(ctx, DROP_NO_PROGRAM);
}

static __always_inline bool is_guarded(__u32 slot)
{
	const struct report *report = MAY_GUARD ? report_in(slot) : NULL;

	return report && unlikely(report->guard);
}

// take_guarded hands over a frame that has come on such a link, and has no carrier any more.
static __always_inline int take_guarded(struct xdp_md *ctx, __u32 slot, __u32 ecn)
{
	const struct header *header = FRAME_START(ctx) + ETH_HLEN;
	bool sealed = (const void *)(header + 1) <= FRAME_END(ctx) && (enum control)header->mode == CONTROL_SEALED;

	return to_guard(ctx, sealed ? GUARD_JUMP_SEALED : GUARD_JUMP_CLEAR, slot | ecn << NOTE_SLOT_BITS);
}
