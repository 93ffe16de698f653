// SPDX-License-Identifier: MIT OR GPL-2.0-only
// AEAD_CHACHA20_POLY1305 of RFC 8439, 2.8, with 12 bytes of associated data.
// Only the size decides a branch or an address.
#pragma once

#include "base.h"
#include "chacha.h"
#include "poly1305.h"

enum aead_constant {
	MOST_SEALED = 9600, // bytes of text
};

#define MAC_STRIDE 256 // bytes for each call

// The words are little-endian, so memory holds the RFC's bytes in the RFC's order.
struct aead {
	__u32 key[8];
	__u32 nonce[3];
	__u32 associated[3];
	__u32 tag[4];
	__u32 size; // of the text

	struct poly1305 mac;
	__u32 block_zero[CHACHA_WORDS];
	// Poly1305's message starts here, and runs on through the text to its padding and the lengths.
	__u32 padded_associated[4];
	__u8 text[MOST_SEALED + 2 * MAC_STRIDE] __attribute__((aligned(8)));
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct aead);
} aeads SEC(".maps");

static __always_inline struct aead *aead_here(void)
{
	__u32 only = 0;

	return bpf_map_lookup_elem(&aeads, &only);
}

GLOBAL int aead_xor_block(struct aead *a, __u64 counter)
{
	if (!a || counter > MOST_SEALED / CHACHA_BLOCK)
		return 0;
	chacha20_xor(a->key, counter, a->nonce,
		     counter ? (__u32 *)(a->text + (counter - 1) * CHACHA_BLOCK) : a->block_zero);
	return 0;
}

GLOBAL int aead_xor_text(struct aead *a)
{
	if (!a)
		return 0;
	for (__u64 done = 0; done < MOST_SEALED && done < *(volatile __u32 *)&a->size; done += CHACHA_BLOCK)
		aead_xor_block(a, done / CHACHA_BLOCK + 1);
	return 0;
}

GLOBAL int aead_absorb(struct aead *a, __u64 from, __u64 left)
{
	if (!a || from > MOST_SEALED + POLY1305_BLOCK)
		return 0;
	const __u32 *block = (void *)a->padded_associated + from;

#pragma nounroll
	for (__u64 done = 0; done < MAC_STRIDE && done < left; done += POLY1305_BLOCK)
		poly1305_block(&a->mac, (void *)block + done, 1);
	return 0;
}

GLOBAL int aead_authenticate(struct aead *a)
{
	if (!a)
		return 0;
	__u64 size = a->size;

	barrier_var(size);
	if (size > MOST_SEALED)
		return 0;
	__u64 padded = (size + 15) & ~15;
	__u64 *padding = (void *)a->text + size, *lengths = (void *)a->text + padded;

	padding[0] = 0;
	padding[1] = 0;
	lengths[0] = sizeof(a->associated);
	lengths[1] = size;
	__builtin_memcpy(a->padded_associated, a->associated, sizeof(a->associated));
	a->padded_associated[3] = 0;
	__builtin_memset(a->block_zero, 0, 32);
	aead_xor_block(a, 0);
	poly1305_start(&a->mac, a->block_zero);
	for (__u64 done = 0; done < padded + 32; done += MAC_STRIDE)
		aead_absorb(a, done, padded + 32 - done);
	return 1;
}

// aead_seal encrypts the text in place, and writes the tag.
static __always_inline void aead_seal(struct aead *a)
{
	aead_xor_text(a);
	aead_authenticate(a);
	poly1305_finish(&a->mac, a->tag);
}

// aead_check tells whether the tag is right for the ciphertext.
static __always_inline bool aead_check(struct aead *a)
{
	__u32 tag[4], difference = 0;

	if (!aead_authenticate(a))
		return false;
	poly1305_finish(&a->mac, tag);
#pragma unroll
	for (int i = 0; i < 4; i++) {
		difference |= tag[i] ^ a->tag[i];
		barrier_var(difference);
	}
	return difference == 0;
}

// aead_decrypt decrypts the text in place, after aead_check.
static __always_inline void aead_decrypt(struct aead *a)
{
	aead_xor_text(a);
}
