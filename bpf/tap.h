// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Copies of frames for userspace. A node reports each frame once, with its fate.
#pragma once

#include "shared.h"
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

enum tap_constant {
	// The agent has missed an echo, and wants to know whether data still comes in.
	LISTENING = 1 << 30,
	MOST_TAPPED = 9600, // bytes of a frame
};

// The ring is there only while somebody captures. Unlike a perf buffer, it needs no
// CAP_SYS_ADMIN where perf_event_paranoid is 3, as on Debian.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, 1);
	__type(key, __u32);
	__array(
		values, struct {
			__uint(type, BPF_MAP_TYPE_RINGBUF);
			__uint(max_entries, 1 << 22);
		});
} taps SEC(".maps");

struct tap_record {
	struct tapped tapped;
	__u32 lost; // on this CPU since its last record, for want of room
	__u8 frame[MOST_TAPPED];
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__uint(value_size, sizeof(struct tap_record));
} tap_records SEC(".maps");

static __always_inline void copy_to_tap(struct xdp_md *ctx, __u32 fate, __u32 detail)
{
	__u32 zero = 0;
	void *ring = bpf_map_lookup_elem(&taps, &zero);
	struct tap_record *record = bpf_map_lookup_elem(&tap_records, &zero);
	__u64 last = frame_size(ctx) - 1;

	barrier_var(last);
	if (last >= MOST_TAPPED)
		last = MOST_TAPPED - 1;
	barrier_var(last);
	if (!ring || !record || bpf_xdp_load_bytes(ctx, 0, record->frame, last + 1))
		return;
	record->tapped.fate = fate;
	record->tapped.detail = detail;
	record->tapped.length = last + 1;
	__builtin_memcpy(record->tapped.node, self.node, sizeof(self.node));
	if (bpf_ringbuf_output(ring, record, offsetof(struct tap_record, frame) + last + 1, 0))
		record->lost++;
	else
		record->lost = 0;
}

GLOBAL int observe(struct xdp_md *ctx, __u32 fate, __u32 detail)
{
	__u32 ifindex = ctx->ingress_ifindex;
	__u32 *heard = &shared.heard[ifindex % HEARD_ROOM];

	// A store for every frame would take the cache line from the other CPUs.
	if (shared.tapping & LISTENING && fate != FATE_DROPPED && *(volatile __u32 *)heard != ifindex)
		*heard = ifindex;
	if (shared.tapping & ~LISTENING)
		copy_to_tap(ctx, fate, detail);
	return 0;
}

static __always_inline void tap(struct xdp_md *ctx, enum fate fate, __u32 detail)
{
	if (unlikely(shared.tapping))
		observe(ctx, fate, detail);
}
