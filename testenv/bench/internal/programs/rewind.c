// SPDX-License-Identifier: MIT OR GPL-2.0-only
//go:build ignore

// A sealed frame opens only once. This puts the whole of it back, makes its link forget it, and
// jumps to the program that is being timed.

#include "../../../../bpf/base.h"

volatile const __u32 frame_bytes;
volatile const __u32 window_at; // in the link's keys: the word that has the frame's counter
__u8 sealed_frame[2048];

// The loader puts the node's own map here.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(__u64));
} seals SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} opener SEC(".maps");

SEC("xdp.frags")
int rewind(struct xdp_md *ctx)
{
	__u32 slot = 0;
	void *keys = bpf_map_lookup_elem(&seals, &slot);

	if (!keys || bpf_xdp_store_bytes(ctx, 0, sealed_frame, frame_bytes))
		return XDP_ABORTED;
	*(__u64 *)(keys + window_at) = 0;
	bpf_tail_call(ctx, &opener, 0);
	return XDP_ABORTED;
}

char __license[] SEC("license") = "Dual MIT/GPL";
