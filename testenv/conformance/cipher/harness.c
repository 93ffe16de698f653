// SPDX-License-Identifier: MIT OR GPL-2.0-only
//go:build ignore

// Programs that put a frame through the cipher. A frame is the key, the nonce, the
// associated data and the tag, as struct aead has them, and then the text.

#include "../../../bpf/aead.h"

#define HEAD offsetof(struct aead, size)

const enum aead_constant *exported_constants __attribute__((unused));

static __always_inline struct aead *copy_in(struct xdp_md *ctx)
{
	struct aead *a = aead_here();
	__u64 size = frame_size(ctx) - HEAD;

	if (!a || size > MOST_SEALED || FRAME_START(ctx) + HEAD > FRAME_END(ctx))
		return NULL;
	__builtin_memcpy(a, (__u64 *)FRAME_START(ctx), HEAD);
	a->size = size;

	__u64 last = size - 1; // Linux 6.1 wants a size that is plainly not zero

	barrier_var(last);
	if (last < MOST_SEALED && bpf_xdp_load_bytes(ctx, HEAD, a->text, last + 1))
		return NULL;
	return a;
}

static __always_inline int copy_out(struct xdp_md *ctx, struct aead *a, int verdict)
{
	__u64 last = a->size - 1ULL;

	if (FRAME_START(ctx) + HEAD > FRAME_END(ctx))
		return XDP_ABORTED;
	__builtin_memcpy((__u64 *)(FRAME_START(ctx) + offsetof(struct aead, tag)), a->tag, sizeof(a->tag));
	barrier_var(last);
	if (last < MOST_SEALED && bpf_xdp_store_bytes(ctx, HEAD, a->text, last + 1))
		return XDP_ABORTED;
	return verdict;
}

SEC("xdp.frags")
int seal(struct xdp_md *ctx)
{
	struct aead *a = copy_in(ctx);

	if (!a)
		return XDP_ABORTED;
	aead_seal(a);
	return copy_out(ctx, a, XDP_PASS);
}

// open copies out even a text that it refuses, to show that the check changed none of it.
SEC("xdp.frags")
int open(struct xdp_md *ctx)
{
	struct aead *a = copy_in(ctx);

	if (!a)
		return XDP_ABORTED;
	if (!aead_check(a))
		return copy_out(ctx, a, XDP_DROP);
	aead_decrypt(a);
	return copy_out(ctx, a, XDP_PASS);
}

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} jumps SEC(".maps");

// reseal asks as much of the verifier as a forwarder would: every call, a stack of its own, and a jump.
SEC("xdp.frags")
int reseal(struct xdp_md *ctx)
{
	volatile __u64 stack[16] = { 0 };
	struct aead *a = copy_in(ctx);

	if (!a || !aead_check(a))
		return XDP_DROP;
	aead_decrypt(a);
	aead_seal(a);
	bpf_tail_call(ctx, &jumps, stack[0]);
	return copy_out(ctx, a, XDP_PASS);
}

// block_zero puts that block of the key stream in the text. The later blocks show in what seal does.
SEC("xdp.frags")
int block_zero(struct xdp_md *ctx)
{
	struct aead *a = copy_in(ctx);

	if (!a)
		return XDP_ABORTED;
	poly1305_key_gen(a);
	__builtin_memcpy(a->text, a->block_zero, sizeof(a->block_zero));
	return copy_out(ctx, a, XDP_PASS);
}

// A step is the whole frame of mac_step.
struct step {
	__u64 accumulator[5];
	__u8 key[32];
	__u8 block[16];
	__u8 tag[16];
	__u32 top;
	__u32 absorb; // or only finish
};

const struct step *exported_step __attribute__((unused));

// mac_step runs Poly1305 for one block, from any accumulator and with any key.
SEC("xdp.frags")
int mac_step(struct xdp_md *ctx)
{
	struct step *step = FRAME_START(ctx);
	struct poly1305 mac;

	if ((void *)(step + 1) > FRAME_END(ctx))
		return XDP_ABORTED;
	poly1305_start(&mac, (__u32 *)step->key);
	__builtin_memcpy(mac.a, step->accumulator, sizeof(mac.a));
	if (step->absorb)
		poly1305_block(&mac, (__u32 *)step->block, step->top);
	__builtin_memcpy(step->accumulator, mac.a, sizeof(mac.a));
	poly1305_finish(&mac, (__u32 *)step->tag);
	return XDP_PASS;
}

// leak_by_branch compares tags as memcmp would, for the tests to catch.
SEC("xdp.frags")
int leak_by_branch(struct xdp_md *ctx)
{
	struct aead *a = copy_in(ctx);

	if (!a || !aead_authenticate(a))
		return XDP_ABORTED;
	for (int i = 0; i < 4; i++)
		if (a->tag[i] != a->right_tag[i])
			return XDP_DROP;
	return XDP_PASS;
}

// leak_by_address looks a byte of the key up in a table, for the tests to catch.
SEC("xdp.frags")
int leak_by_address(struct xdp_md *ctx)
{
	struct aead *a = copy_in(ctx);

	if (!a)
		return XDP_ABORTED;
	a->tag[0] = a->text[a->key[0] & 0xff];
	return XDP_PASS;
}

char __license[] SEC("license") = "Dual MIT/GPL";
