// SPDX-License-Identifier: MIT OR GPL-2.0-only
// The ChaCha20 block function of RFC 8439, whose sections the comments name.
#pragma once

#include "base.h"

#define CHACHA_WORDS 16
#define CHACHA_BLOCK 64 // bytes

static __always_inline __u32 roll(__u32 word, int bits)
{
	return word << bits | word >> (32 - bits);
}

// 2.1 and 2.2.
static __always_inline void quarter_round(__u32 *state, int x, int y, int z, int w)
{
	__u32 a = state[x], b = state[y], c = state[z], d = state[w];

	a += b;
	d = roll(d ^ a, 16);
	c += d;
	b = roll(b ^ c, 12);
	a += b;
	d = roll(d ^ a, 8);
	c += d;
	b = roll(b ^ c, 7);

	state[x] = a;
	state[y] = b;
	state[z] = c;
	state[w] = d;
}

// 2.3.1.
static __always_inline void inner_block(__u32 *state)
{
	quarter_round(state, 0, 4, 8, 12);
	quarter_round(state, 1, 5, 9, 13);
	quarter_round(state, 2, 6, 10, 14);
	quarter_round(state, 3, 7, 11, 15);
	quarter_round(state, 0, 5, 10, 15);
	quarter_round(state, 1, 6, 11, 12);
	quarter_round(state, 2, 7, 8, 13);
	quarter_round(state, 3, 4, 9, 14);
}

// 2.3: a word of the state before the rounds. To read it again afterwards costs less than to keep it.
static __always_inline __u32 initial_word(const volatile __u32 *key, __u32 counter, const volatile __u32 *nonce, int i)
{
	const __u32 constants[] = { 0x61707865, 0x3320646e, 0x79622d32, 0x6b206574 };

	if (i < 4)
		return constants[i];
	if (i < 12)
		return key[i - 4];
	if (i == 12)
		return counter;
	return nonce[i - 13];
}

// chacha20_xor adds one block of the key stream to text (2.3.1 and 2.4.1).
static __always_inline void chacha20_xor(const __u32 *key, __u32 counter, const __u32 *nonce, __u32 *text)
{
	__u32 state[CHACHA_WORDS];

#pragma unroll
	for (int i = 0; i < CHACHA_WORDS; i++)
		state[i] = initial_word(key, counter, nonce, i);
#pragma nounroll
	for (int i = 0; i < 10; i++)
		inner_block(state);
#pragma unroll
	for (int i = 0; i < CHACHA_WORDS; i++)
		text[i] ^= state[i] + initial_word(key, counter, nonce, i);
}
