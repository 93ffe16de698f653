// SPDX-License-Identifier: MIT OR GPL-2.0-only
// No node is told that another has died. So the start of a packet that finds no path
// goes back to its ingress, whose agent then probes the destination.
#pragma once

#include "edge.h"
#include "packet.h"

// read_source finds the address that an IP packet came from.
static __always_inline bool read_source(struct xdp_md *ctx, __u32 at, struct address *source)
{
	__u8 first;

	if (bpf_xdp_load_bytes(ctx, at, &first, sizeof(first)))
		return false;
	if (first >> 4 == 4) {
		source->protocol = IPPROTO_IPIP;
		return !bpf_xdp_load_bytes(ctx, at + offsetof(struct iphdr, saddr), source->words, sizeof(__be32));
	}
	source->protocol = IPPROTO_IPV6;
	return !bpf_xdp_load_bytes(ctx, at + offsetof(struct ipv6hdr, saddr), source->words, sizeof(source->words));
}

// turn_back makes a frame that has been given up into one for its ingress, and reports
// whether it could. One that was going back already is not turned again.
GLOBAL int turn_back(struct xdp_md *ctx, const struct packet *packet, __u32 state_size)
{
	struct address source = {};
	__u32 inner_at = STATE_AT + state_size;

	if (!packet || packet->header.protocol == PROTOCOL_RETURNED || packet->header.protocol == PROTOCOL_CALL)
		return false;
	if (!read_source(ctx, inner_at, &source))
		return false;

	const __be32 *labels = labels_at(look_up(&source, 0));
	int excess = frame_size(ctx) - inner_at - ICMP_QUOTE;

	if (!labels || (excess > 0 && bpf_xdp_adjust_tail(ctx, -excess)) ||
	    bpf_xdp_adjust_head(ctx, state_size - sizeof(struct returned)))
		return false;

	struct returned returned = {
		.version = VERSION,
		.control = CONTROL_RETURNED,
		.epoch = packet->header.epoch,
		.position = packet->labels[0],
	};
	struct ethhdr *ethernet = FRAME_START(ctx);

	if ((void *)(ethernet + 1) + HEADER_SIZE > FRAME_END(ctx))
		return false;
	write_header(ethernet, PROTOCOL_RETURNED, packet->header.flow, labels);
	return !bpf_xdp_store_bytes(ctx, STATE_AT, &returned, sizeof(returned));
}

// give_up drops a packet that has found no path.
static __always_inline int give_up(struct xdp_md *ctx, const struct packet *packet, __u32 state_size, __u32 reason)
{
	drop(ctx, reason);
	if (shared.returns && turn_back(ctx, packet, state_size))
		bpf_tail_call(ctx, &jumps, JUMP_TRANSIT);
	return XDP_DROP;
}
