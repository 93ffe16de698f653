// SPDX-License-Identifier: MIT OR GPL-2.0-only
//go:build ignore

// The yardstick of what a second CPU can gain: about as many instructions as a
// transit hop, with no map, no helper and no store.

#include "../../../../bpf/base.h"

#define CHAINS 4 // that do not wait for each other, like the look-ups in a forest's trees
#define STEPS 8

// step is five instructions, of the kinds that the index uses.
static __always_inline __u64 step(__u64 value)
{
	value ^= value >> 7;
	value = __builtin_bswap64(value + 0x1e3779b1);
	barrier_var(value); // or clang would drop the work, whose result nobody reads
	return value;
}

SEC("xdp")
int arithmetic(struct xdp_md *ctx)
{
	__u64 size = FRAME_END(ctx) - FRAME_START(ctx);
	__u64 values[CHAINS] = { size, size + 1, size + 2, size + 3 };

#pragma unroll
	for (int i = 0; i < STEPS * CHAINS; i++)
		values[i % CHAINS] = step(values[i % CHAINS]);
	return XDP_REDIRECT; // what the harness expects; a test run sends nothing
}

char __license[] SEC("license") = "Dual MIT/GPL";
