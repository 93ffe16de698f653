// SPDX-License-Identifier: MIT OR GPL-2.0-only
// A leaf carries nobody's packets, so all that comes from it must be its own.
#pragma once

#include <linux/ip.h>
#include <linux/ipv6.h>

#include "peers.h"

struct leaf {
	__u64 node;	 // as geocast names it
	__be64 host;	 // as its answers do
	__u64 places[2]; // in each plan: the epoch, above its position in tree 0, both as in a header
};

MAP_ARRAY(struct leaf, leaves); // by slot

struct sender {
	__u32 bits; // of the rest
	__u32 slot;
	struct address address;
};

// Whether a leaf may send from an address.
struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1 << 17);
	__type(key, struct sender);
	__type(value, bool);
} senders SEC(".maps");

static __always_inline bool is_own_packet(struct xdp_md *ctx, __u32 slot, __u8 protocol, __u32 at)
{
	struct sender sender = { 8 * (sizeof(sender) - sizeof(sender.bits)), slot };
	__be32 *source = sender.address.words;
	__u8 first;
	long failed;

	if (bpf_xdp_load_bytes(ctx, at, &first, sizeof(first)))
		return false;
	if (first >> 4 == 4) {
		sender.address.protocol = IPPROTO_IPIP;
		failed = bpf_xdp_load_bytes(ctx, at + offsetof(struct iphdr, saddr), source, sizeof(__be32));
	} else {
		sender.address.protocol = IPPROTO_IPV6;
		failed = bpf_xdp_load_bytes(ctx, at + offsetof(struct ipv6hdr, saddr), source, sizeof(struct in6_addr));
	}
	const bool *allowed = bpf_map_lookup_elem(&senders, &sender);

	return !failed && allowed && *allowed && (protocol == sender.address.protocol || protocol == PROTOCOL_PROBE);
}

// is_own_answer finds that a frame only says that the leaf itself lives.
static __always_inline bool is_own_answer(struct xdp_md *ctx, const struct leaf *leaf, __u32 at)
{
	struct answer answer;

	return !bpf_xdp_load_bytes(ctx, at, &answer, sizeof(answer)) && answer.control == CONTROL_ANSWER &&
	       answer.gateway == leaf->host;
}

// is_own_call finds that what a gateway will send on goes back to the leaf.
static __always_inline bool is_own_call(struct xdp_md *ctx, const struct leaf *leaf, __u32 at)
{
	struct {
		struct header header;
		__be32 position;
	} answer;

	if (bpf_xdp_load_bytes(ctx, at, &answer, sizeof(answer)))
		return false;
	__u64 place = (__u64)answer.header.epoch << 32 | answer.position;

	return place == leaf->places[0] || place == leaf->places[1];
}

static __always_inline bool is_own_geocast(struct xdp_md *ctx, const struct leaf *leaf)
{
	struct geocast geocast;

	return !bpf_xdp_load_bytes(ctx, ETH_HLEN + sizeof(struct header), &geocast, sizeof(geocast)) &&
	       geocast.source == leaf->node && geocast.sender == leaf->node;
}

GLOBAL int is_leafs_own(struct xdp_md *ctx, __u32 slot, __u32 guard)
{
	__u32 key = slot;
	const struct leaf *leaf = bpf_map_lookup_elem(&leaves, &key);
	struct header header;

	if (!leaf || bpf_xdp_load_bytes(ctx, ETH_HLEN, &header, sizeof(header)))
		return false;
	__u32 payload = ETH_HLEN + sizeof(header) + header.labels * LABEL_SIZE + header.state_size;

	if (header.mode == MODE_GEOCAST && !(guard & GUARD_LEAF_GEOCASTS && is_own_geocast(ctx, leaf)))
		return false;
	if (header.protocol == PROTOCOL_RETURNED)
		return is_own_answer(ctx, leaf, payload);
	if (header.protocol == PROTOCOL_CALL)
		return is_own_call(ctx, leaf, payload);
	return is_own_packet(ctx, slot, header.protocol, payload);
}
