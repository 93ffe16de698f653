// SPDX-License-Identifier: MIT OR GPL-2.0-only
// A sealed link's keys, and what they do to a frame.
#pragma once

#include "aead.h"
#include "carrier.h"

enum seal_constant {
	// A key's number has its generation, and below that a bit for the agent's probes. So a link holds
	// two generations, each key at the low bits of its number.
	KEY_PLACES = 4,
	KEY_IN_FORCE = 1 << 16, // is added to the number of a key that is whole
	WINDOW_WORDS = 64,
	WORD_FRAMES = 32,
	COUNTER_BITS = 43, // as many as a window can tell apart
};

// The agent clears a key's number before it touches the rest, and sets it last. So a program that
// finds the number unchanged has read the key whole.
struct sealing_key {
	__u32 number;
	__u64 counter; // the next one; it never goes back while the key stands
	__u32 key[8];
};

struct opening_key {
	__u32 number;
	__u32 key[8];
	// The counters go round these words. Each has the round above a bit for each frame of that round.
	__u64 window[WINDOW_WORDS];
};

struct seal {
	__u64 link;    // whose keys these are
	__u32 sending; // the number of the key for frames, or 0
	struct sealing_key sealing[KEY_PLACES];
	struct opening_key opening[KEY_PLACES];
};

// This is pinned and never copied, so that a counter outlasts any agent.
MAP_ARRAY(struct seal, seals); // by slot

#define READ_ONCE(place) (*(volatile typeof(place) *)&(place))
#define NONCE_SIZE offsetof(struct sealed, tag)

// text_size is that of a frame past an offset, in a form that the verifier can bound.
static __always_inline bool text_size(struct xdp_md *ctx, __u32 offset, __u64 *size)
{
	__u64 last = frame_size(ctx) - offset - 1;

	barrier_var(last);
	if (last >= MOST_SEALED)
		return false;
	barrier_var(last);
	*size = last + 1;
	return true;
}

static __always_inline void copy_words(__u32 *to, const volatile __u32 *from, int words)
{
#pragma unroll
	for (int i = 0; i < words; i++)
		to[i] = from[i];
}

// still_has takes the same time whatever the keys are.
static __always_inline bool still_has(const struct sealing_key *key, const __u32 *copy)
{
	__u32 difference = 0;

#pragma unroll
	for (int i = 0; i < 8; i++) {
		difference |= READ_ONCE(key->key[i]) ^ copy[i];
		barrier_var(difference);
	}
	return !difference;
}

// take_turn gives the cipher a key, and a nonce that no other frame has had or will have.
static __always_inline bool take_turn(struct seal *seal, struct aead *aead)
{
	__u32 number = READ_ONCE(seal->sending);
	struct sealing_key *key = &seal->sealing[number % KEY_PLACES];
	struct sealed *nonce = (void *)aead->nonce;

	if (!number)
		return false;
	copy_words(aead->key, key->key, 8);
	__u64 counter = __sync_fetch_and_add(&key->counter, 1);

	nonce->version = VERSION;
	nonce->control = CONTROL_SEALED;
	nonce->key = bpf_htons(number);
	nonce->counter = bpf_cpu_to_be64(counter);
	copy_words(aead->associated, aead->nonce, 3);
	// A link that has been wiped starts its numbers again, so the number alone does not show whose counter that was.
	return READ_ONCE(key->number) == number && still_has(key, aead->key) && !(counter >> COUNTER_BITS);
}

// seal_frame returns the reason to drop the frame, if there is one.
static __always_inline enum reason seal_frame(struct xdp_md *ctx, __u32 slot)
{
	struct seal *seal = bpf_map_lookup_elem(&seals, &slot);
	struct aead *aead = aead_here();
	__u64 size;

	if (!seal || !aead || !take_turn(seal, aead))
		return DROP_NO_KEY;
	if (!text_size(ctx, ETH_HLEN, &size) || bpf_xdp_load_bytes(ctx, ETH_HLEN, aead->text, size))
		return DROP_TOO_BIG;
	aead->size = size;
	aead_seal(aead);
	struct ethhdr *ethernet = move_ethernet(ctx, sizeof(struct sealed), ETHER_TYPE, sizeof(struct sealed));

	if (!ethernet)
		return DROP_NO_HEADROOM;
	copy_words((void *)(ethernet + 1), aead->nonce, 3);
	copy_words((void *)(ethernet + 1) + NONCE_SIZE, aead->tag, 4);
	return bpf_xdp_store_bytes(ctx, ETH_HLEN + sizeof(struct sealed), aead->text, size) ? DROP_TRUNCATED
											    : DROP_NONE;
}

// is_fresh marks a counter as used. However many CPUs share the link, it never takes one twice.
static __always_inline bool is_fresh(struct opening_key *key, __u64 counter)
{
	const int tries = 16;
	__u64 *word = &key->window[counter / WORD_FRAMES % WINDOW_WORDS];
	__u64 round = counter / WORD_FRAMES / WINDOW_WORDS, bit = 1ULL << counter % WORD_FRAMES;

#pragma nounroll
	for (int try = 0; try < tries; try++) {
		__u64 old = READ_ONCE(*word);
		__u64 marked = (old >> WORD_FRAMES == round ? old : round << WORD_FRAMES) | bit;

		if (marked <= old)
			return false; // it has come before, or a later round has
		if (__sync_val_compare_and_swap(word, old, marked) == old)
			return true;
	}
	return false;
}

// opening_key_of hides that a key's place is known before its number has been loaded. Otherwise a CPU such
// as Arm's could load the key first, while the agent had yet to write over its zeros.
static __always_inline struct opening_key *opening_key_of(struct seal *seal, __u32 loaded)
{
	barrier_var(loaded);
	return &seal->opening[loaded % KEY_PLACES];
}

// open_frame checks the tag, then the window, and only then decrypts. It leaves a frame that it refuses as it was.
static __always_inline enum reason open_frame(struct xdp_md *ctx, __u32 slot)
{
	const struct sealed *sealed = FRAME_START(ctx) + ETH_HLEN;
	struct seal *seal = bpf_map_lookup_elem(&seals, &slot);
	struct aead *aead = aead_here();
	__u64 size;

	if ((const void *)(sealed + 1) > FRAME_END(ctx))
		return DROP_TRUNCATED;
	if (!seal || !aead)
		return DROP_NO_KEY;
	__u32 number = KEY_IN_FORCE | bpf_ntohs(sealed->key);
	__u64 counter = bpf_be64_to_cpu(sealed->counter);
	__u32 loaded = READ_ONCE(seal->opening[number % KEY_PLACES].number);
	struct opening_key *key = opening_key_of(seal, loaded);

	if (loaded != number)
		return DROP_NO_KEY;
	copy_words(aead->key, key->key, 8);
	copy_words(aead->nonce, (const void *)sealed, 3);
	copy_words(aead->associated, aead->nonce, 3);
	copy_words(aead->tag, (const void *)sealed->tag, 4);
	if (!text_size(ctx, ETH_HLEN + sizeof(*sealed), &size) ||
	    bpf_xdp_load_bytes(ctx, ETH_HLEN + sizeof(*sealed), aead->text, size))
		return DROP_TRUNCATED;
	aead->size = size;
	if (!aead_check(aead) || counter >> COUNTER_BITS)
		return DROP_FORGED;
	if (READ_ONCE(key->number) != number)
		return DROP_NO_KEY;
	if (!is_fresh(key, counter))
		return DROP_REPLAYED;
	if (READ_ONCE(key->number) != number) // the window may have been its successor's
		return DROP_NO_KEY;
	aead_decrypt(aead);
	if (bpf_xdp_store_bytes(ctx, ETH_HLEN + sizeof(*sealed), aead->text, size) ||
	    !move_ethernet(ctx, -(int)sizeof(*sealed), ETHER_TYPE, 0))
		return DROP_TRUNCATED;
	return DROP_NONE;
}
