// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Copies of frames for userspace. A node reports each frame once, with its fate.
#pragma once

#include "table.h"

enum fate {
	FATE_SENT,
	FATE_DELIVERED,
	FATE_DROPPED,
};

// The frame follows this record.
struct tapped {
	enum fate fate;
	__u32 detail; // the slot of a sent frame, or the reason for a drop
	__u32 length;
	__u8 node[8]; // since the nodes of a lab share one tap
};

__u32 tapping SEC(".data.tapping");

struct {
	__uint(type, BPF_MAP_TYPE_PERF_EVENT_ARRAY);
	__type(key, __u32);
	__type(value, __u32);
} taps SEC(".maps");

GLOBAL int copy_to_tap(struct xdp_md *ctx, __u32 fate, __u32 detail)
{
	struct tapped record = {
		.fate = fate,
		.detail = detail,
		.length = FRAME_END(ctx) - FRAME_START(ctx),
	};

	__builtin_memcpy(record.node, self.node, sizeof(record.node));
	return bpf_perf_event_output(ctx, &taps, BPF_F_CURRENT_CPU | (__u64)record.length << 32, &record,
				     sizeof(record));
}

static __always_inline void tap(struct xdp_md *ctx, enum fate fate, __u32 detail)
{
	if (unlikely(tapping))
		copy_to_tap(ctx, fate, detail);
}
