// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Copies of frames for userspace. A node reports each frame once, with its fate.
#pragma once

#include "base.h"

enum fate {
	FATE_SENT,
	FATE_DELIVERED,
	FATE_DROPPED,
};

// The frame follows this record.
struct tapped {
	enum fate fate;
	__u32 detail; // the port of a sent frame, or the reason for a drop
	__u32 node;
	__u32 length;
};

struct tapping {
	__u32 on;
	__u32 node; // its number in the plan: a lab's nodes share one tap
} tapping SEC(".data.tapping");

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
		.node = tapping.node,
		.length = FRAME_END(ctx) - FRAME_START(ctx),
	};

	return bpf_perf_event_output(ctx, &taps, BPF_F_CURRENT_CPU | (__u64)record.length << 32, &record,
				     sizeof(record));
}

static __always_inline void tap(struct xdp_md *ctx, enum fate fate, __u32 detail)
{
	if (unlikely(tapping.on))
		copy_to_tap(ctx, fate, detail);
}
