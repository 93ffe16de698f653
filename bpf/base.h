// SPDX-License-Identifier: MIT OR GPL-2.0-only
// What every other header needs.
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

#define FRAME_START(ctx) ((void *)(long)(ctx)->data)
#define FRAME_END(ctx) ((void *)(long)(ctx)->data_end)

// CONSTANT is a number that the loader writes into the instruction itself. The
// verifier removes the branches that it decides, and unlike a variable in
// .rodata it costs no load.
#define CONSTANT(name)                                           \
	({                                                       \
		__u64 value;                                     \
		asm volatile("%0 = " #name " ll" : "=r"(value)); \
		value;                                           \
	})

// GLOBAL marks a function that the verifier checks once, by itself, and not
// again at every call. The usual paths have few: where the kernel guards against
// speculation, each return costs as much as a transit hop's whole look-up.
#define GLOBAL __attribute__((noinline))

// frame_size counts every buffer of a jumbo frame. The program itself sees only the first.
static __always_inline __u64 frame_size(struct xdp_md *ctx)
{
	return bpf_xdp_get_buff_len(ctx);
}

// likely_size saves a small frame the call. It is wrong only if a NIC splits the headers off.
static __always_inline __u64 likely_size(struct xdp_md *ctx)
{
	const __u64 least_buffer = 1024;
	__u64 first = FRAME_END(ctx) - FRAME_START(ctx);

	return first < least_buffer ? first : frame_size(ctx);
}

// turn_round sends a frame back the way that it came. XDP_TX would do, but on some
// kernels it does not wake a veth's far end unless that runs a native program.
static __always_inline int turn_round(const struct xdp_md *ctx)
{
	return bpf_redirect(ctx->ingress_ifindex, 0);
}

// below is 1 if a < b and 0 if not, for values under 2^63. BPF has no
// conditional move, and a branch on a packet's destination is mispredicted.
static __always_inline __u64 below(__u64 a, __u64 b)
{
	__u64 difference = a - b;

	barrier_var(difference);
	difference >>= 63;
	barrier_var(difference);
	return difference;
}

// lesser is the minimum of two values under 2^63, without a branch.
static __always_inline __u64 lesser(__u64 a, __u64 b)
{
	__s64 difference = b - a, negative;

	barrier_var(difference);
	negative = difference >> 63;
	barrier_var(negative);
	return a + (difference & negative);
}

// A halving is a binary search for a position, with a call of bpf_loop's for each step.
// The verifier would follow every turn of a plain loop.
struct halving {
	__u32 position;
	__u32 first;
	__u32 left;
};

// keep_half keeps the upper half if upper is 1, and returns 1 once one element is left.
static __always_inline long keep_half(struct halving *search, __u32 upper)
{
	__u32 half = search->left / 2;

	search->first += half & -upper;
	search->left -= half;
	return search->left > 1 ? 0 : 1;
}
