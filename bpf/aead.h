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

#define MOST_MAC_DATA (POLY1305_BLOCK + MOST_SEALED + POLY1305_BLOCK)

// A return is dear, so one call absorbs many blocks. The verifier follows each of them, so not too many.
#define MAC_STRIDE (16 * POLY1305_BLOCK)

// The words are little-endian, so memory holds the RFC's bytes in the RFC's order.
struct aead {
	__u32 key[8];
	__u32 nonce[3];
	__u32 associated[3];
	__u32 tag[4];
	__u32 size; // of the text

	// Callers fill in only the fields above, and the text.
	struct poly1305 mac;
	__u32 right_tag[4];
	__u32 block_zero[CHACHA_WORDS]; // of the key stream; starts with the one-time key

	// The RFC's mac_data starts here, and runs on through the text to its padding and the two lengths.
	__u32 padded_associated[4];
	__u8 text[MOST_SEALED + MAC_STRIDE] __attribute__((aligned(8))); // the verifier wants room for a whole stride
};

_Static_assert(offsetof(struct aead, text) == offsetof(struct aead, padded_associated) + POLY1305_BLOCK,
	       "mac_data has a gap");
_Static_assert(MOST_SEALED % CHACHA_BLOCK == 0, "the last block would be left in clear");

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

// The verifier checks each global function knowing nothing of its caller, so each bounds its arguments again.

// aead_xor_block adds a block of the key stream to its place. The text starts at block 1.
GLOBAL int aead_xor_block(struct aead *a, __u64 counter)
{
	if (!a || counter > MOST_SEALED / CHACHA_BLOCK)
		return 0;

	__u32 *place = counter ? (__u32 *)(a->text + (counter - 1) * CHACHA_BLOCK) : a->block_zero;

	chacha20_xor(a->key, counter, a->nonce, place);
	return 0;
}

// 2.4.1, in whole blocks.
GLOBAL int aead_xor_text(struct aead *a)
{
	if (!a)
		return 0;

	const volatile __u32 *size = &a->size; // read afresh, so that the verifier has no bounds to track

	for (__u64 done = 0; done < MOST_SEALED && done < *size; done += CHACHA_BLOCK)
		aead_xor_block(a, 1 + done / CHACHA_BLOCK);
	return 0;
}

// 2.6.1.
static __always_inline void poly1305_key_gen(struct aead *a)
{
	__builtin_memset(a->block_zero, 0, sizeof(a->block_zero));
	aead_xor_block(a, 0);
}

// lay_out_mac_data puts the rest of mac_data (2.8.1) round the text, and returns the size of it all.
static __always_inline __u64 lay_out_mac_data(struct aead *a, __u64 size)
{
	__u64 padded = (size + POLY1305_BLOCK - 1) & -POLY1305_BLOCK;
	__u64 *padding = (__u64 *)(a->text + size);
	__u64 *lengths = (__u64 *)(a->text + padded);

	__builtin_memcpy(a->padded_associated, a->associated, sizeof(a->associated));
	a->padded_associated[3] = 0;
	padding[0] = 0;
	padding[1] = 0;
	lengths[0] = sizeof(a->associated); // over the zeros that were too many
	lengths[1] = size;
	return POLY1305_BLOCK + padded + POLY1305_BLOCK;
}

// aead_absorb gives Poly1305 a stride of mac_data, or the bytes that are left.
GLOBAL int aead_absorb(struct aead *a, __u64 from, __u64 left)
{
	if (!a || from > MOST_MAC_DATA - POLY1305_BLOCK)
		return 0;

	const void *stride = (void *)a + offsetof(struct aead, padded_associated) + from;

#pragma nounroll
	for (__u64 done = 0; done < MAC_STRIDE && done < left; done += POLY1305_BLOCK)
		poly1305_block(&a->mac, stride + done, 1);
	return 0;
}

// aead_authenticate writes right_tag for the ciphertext. It returns 0 if that is too long.
GLOBAL int aead_authenticate(struct aead *a)
{
	if (!a)
		return 0;

	__u64 size = a->size;

	barrier_var(size); // or clang would bound one copy, and use another
	if (size > MOST_SEALED)
		return 0;

	__u64 total = lay_out_mac_data(a, size);

	poly1305_key_gen(a);
	poly1305_start(&a->mac, a->block_zero);
	barrier_var(total); // Linux 6.1 sees a loop's end only in a constant, which clang would drop as needless
	for (__u64 done = 0; done < MOST_MAC_DATA && done < total; done += MAC_STRIDE)
		aead_absorb(a, done, total - done);
	poly1305_finish(&a->mac, a->right_tag);
	return 1;
}

// aead_seal encrypts the text in place, and writes the tag.
static __always_inline void aead_seal(struct aead *a)
{
	aead_xor_text(a);
	aead_authenticate(a);
	__builtin_memcpy(a->tag, a->right_tag, sizeof(a->tag));
}

// aead_check tells whether the tag is right for the ciphertext.
static __always_inline bool aead_check(struct aead *a)
{
	__u32 difference = 0;

	if (!aead_authenticate(a))
		return false;
#pragma unroll
	for (int i = 0; i < 4; i++) {
		difference |= a->tag[i] ^ a->right_tag[i];
		barrier_var(difference); // or clang might stop at the first word that differs
	}
	return difference == 0;
}

// aead_decrypt decrypts the text in place, after aead_check.
static __always_inline void aead_decrypt(struct aead *a)
{
	aead_xor_text(a);
}
