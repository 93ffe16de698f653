// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Picking one of a group, evenly. BPF can neither count the bits of a word nor find the nth, so
// this works on all eight bytes at once, with no branch (Vigna, Broadword implementation of
// rank/select queries, 2008).
#pragma once

#include "table.h"

#define EACH_BYTE 0x0101010101010101ULL

// The loader fills these in.
struct byte_bits {
	__u8 count[256];
	__u8 nth[256][8];
} byte_bits SEC(".data.byte_bits");

// place_among picks a number below size.
static __always_inline __u64 place_among(__u64 spread, __u64 size)
{
	return (spread >> 48) * size >> 16;
}

// running_counts has in each byte the number of bits in it and in those below.
static __always_inline __u64 running_counts(__u64 bits)
{
	bits -= bits >> 1 & 0x55 * EACH_BYTE;
	bits = (bits & 0x33 * EACH_BYTE) + (bits >> 2 & 0x33 * EACH_BYTE);
	bits = (bits + (bits >> 4)) & 0x0f * EACH_BYTE;
	return bits * EACH_BYTE;
}

static __always_inline __u64 nth_in_byte(__u8 byte, __u64 place)
{
	const __u8 *bits = byte_bits.nth[byte];

	barrier_var(bits); // or clang would OR the two, whose bounds Linux 6.1 then loses
	return bits[place % 8];
}

static __always_inline __u64 seat_among(__u64 seats, __u64 spread)
{
	if (!IS_WIDE)
		return nth_in_byte(seats, place_among(spread, byte_bits.count[(__u8)seats]));

	__u64 counts = running_counts(seats);
	__u64 place = place_among(spread, counts >> 56);
	__u64 is_passed = ((place | 0x80) * EACH_BYTE - counts) >> 7 & EACH_BYTE;
	__u64 passed = is_passed * EACH_BYTE >> 53 & 0x38; // bits, in the bytes below that of the seat

	return passed + nth_in_byte(seats >> passed, place - (counts << 8 >> passed));
}

// port_at returns who has a seat in a key's bank.
static __always_inline __u32 port_at(__u64 key, __u64 seat)
{
	const __u16 *ports = ELEMENTS(banks)[key & BANK_MASK].ports;

	barrier_var(ports);
	return ports[seat % BANK_SEATS];
}
