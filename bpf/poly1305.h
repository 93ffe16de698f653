// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The Poly1305 authenticator of RFC 8439, 2.5, for messages of whole blocks.
//
// BPF has only the low 64 bits of a product, so a number is held in limbs: limb i counts 2^(32 i).
// The prime p is 2^130 - 5, so whatever counts 2^130 may count 5 instead.
#pragma once

#include "base.h"

#define POLY1305_BLOCK 16 // bytes

struct poly1305 {
	// The accumulator, not fully reduced. Between blocks a[0] < 3 * 2^32, a[1..3] < 2^32 and a[4] < 4.
	__u64 a[5];
	__u32 r[4]; // each under 2^28
	// Clamping makes r[1..3] multiples of 4, so r[i] * 2^128 is r[i] / 4 * 2^130, or r[i] / 4 * 5 modulo p.
	__u32 wrapped[4];
	__u32 s[4];
};

// poly1305_start takes the one-time key, of 8 words.
static __always_inline void poly1305_start(struct poly1305 *mac, const __u32 *key)
{
	const __u32 clamp[] = { 0x0fffffff, 0x0ffffffc, 0x0ffffffc, 0x0ffffffc };

#pragma unroll
	for (int i = 0; i < 4; i++) {
		mac->a[i] = 0;
		mac->r[i] = key[i] & clamp[i];
		mac->wrapped[i] = mac->r[i] / 4 * 5;
		mac->s[i] = key[4 + i];
	}
	mac->a[4] = 0;
}

// poly1305_block is a = (a + n) * r modulo p, where n is the block with the byte `top` after it.
// That is 1 for a whole block, and the AEAD has no others.
static __always_inline void poly1305_block(struct poly1305 *mac, const __u32 *block, __u32 top)
{
	const volatile __u32 *r = mac->r, *wrapped = mac->wrapped; // a load costs less than a spill
	__u64 a0 = mac->a[0] + block[0];			   // under 2^34
	__u64 a1 = mac->a[1] + block[1];			   // under 2^33, like the next two
	__u64 a2 = mac->a[2] + block[2];
	__u64 a3 = mac->a[3] + block[3];
	__u64 a4 = mac->a[4] + top; // at most 4

	// No sum reaches 12 * 2^60, so none overflows.
	__u64 d0 = a0 * r[0] + a1 * wrapped[3] + a2 * wrapped[2] + a3 * wrapped[1];
	__u64 d1 = a0 * r[1] + a1 * r[0] + a2 * wrapped[3] + a3 * wrapped[2] + a4 * wrapped[1] + (d0 >> 32);
	__u64 d2 = a0 * r[2] + a1 * r[1] + a2 * r[0] + a3 * wrapped[3] + a4 * wrapped[2] + (d1 >> 32);
	__u64 d3 = a0 * r[3] + a1 * r[2] + a2 * r[1] + a3 * r[0] + a4 * wrapped[3] + (d2 >> 32);
	__u64 d4 = a4 * r[0] + (d3 >> 32); // under 2^32

	mac->a[0] = (__u32)d0 + (d4 >> 2) * 5;
	mac->a[1] = (__u32)d1;
	mac->a[2] = (__u32)d2;
	mac->a[3] = (__u32)d3;
	mac->a[4] = d4 & 3;
}

// poly1305_finish writes the tag: the low 128 bits of (a modulo p) + s.
static __always_inline void poly1305_finish(const struct poly1305 *mac, __u32 *tag)
{
	// a is under 2p, so p is taken off at most once: if a + 5 reaches 2^130.
	__u64 sum = mac->a[0] + 5;

#pragma unroll
	for (int i = 1; i < 5; i++)
		sum = mac->a[i] + (sum >> 32);

	// In the low 128 bits, to take off p is to add 5.
	__u64 carry = (sum >> 2) * 5;

#pragma unroll
	for (int i = 0; i < 4; i++) {
		sum = mac->a[i] + mac->s[i] + carry;
		tag[i] = sum;
		carry = sum >> 32;
	}
}
