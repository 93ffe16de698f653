// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Liveness. The program turns a neighbour's probes round and notes the echoes of
// its own, so neither end depends on the other's agent being awake.
#pragma once

#include "counters.h"
#include "peers.h"

static __always_inline bool is_control(const struct header *header)
{
	return header->version == VERSION &&
	       ((enum control)header->mode == CONTROL_PROBE || (enum control)header->mode == CONTROL_ECHO);
}

// is_expected reports whether a frame is the neighbour's. On a switch, others' come too.
static __always_inline bool is_expected(struct report *report, const struct probe *probe)
{
	__u64 sender = *(const __u64 *)probe->node;

	if (!(report->expected[0] | report->expected[1]) || sender == report->expected[0] ||
	    sender == report->expected[1])
		return true;
	report->stranger = sender;
	return false;
}

static __always_inline void note_echo(struct peer *peer, struct report *report, const struct ethhdr *ethernet,
				      const void *end, __u64 size)
{
	const struct probe *echo = (const void *)(ethernet + 1);
	const struct holding *theirs = (const void *)(echo + 1);

	if (echo->flags & bpf_htons(PROBE_SIZED)) {
		report->sized_echoes++;
		if (size > report->echoed_size)
			report->echoed_size = size;
		return;
	}
	if ((const void *)(theirs + 1) <= end) {
		report->plans[0] = theirs->plans[0];
		report->plans[1] = theirs->plans[1];
	}
	report->arrived = bpf_ktime_get_ns();
	report->echoes++;
	if (!has_fixed_ports(peer))
		peer->echo.cookie = echo->cookie;
	__builtin_memcpy(peer->echo.node, echo->node, sizeof(echo->node));
	__builtin_memcpy(peer->echo.mac, ethernet->h_source, ETH_ALEN);
	barrier();
	peer->echo.sequence = echo->sequence;
}

static __always_inline bool is_udp(const struct peer *peer)
{
	return peer->endpoint.local_port;
}

// may_answer keeps an echo from promising more than data would get. A UDP link has no next
// hop yet; or the neighbour has a new MAC address, which a stopped agent has not learnt.
static __always_inline bool may_answer(const struct peer *peer, const struct ethhdr *ethernet)
{
	const __u16 *next = (const void *)peer->next_hop, *source = (const void *)ethernet->h_source;

	if (is_udp(peer))
		return next[0] | next[1] | next[2];
	return !peer->up || !((next[0] ^ source[0]) | (next[1] ^ source[1]) | (next[2] ^ source[2]));
}

static __always_inline void make_echo(const struct peer *peer, struct ethhdr *ethernet, const void *end)
{
	struct probe *probe = (void *)(ethernet + 1);
	struct holding *own = (void *)(probe + 1);

	if ((const void *)(own + 1) <= end)
		*own = shared.holding;
	probe->control = CONTROL_ECHO;
	probe->cookie = has_fixed_ports(peer) ? 0 : peer->cookie;
	__builtin_memcpy(probe->node, self.node, sizeof(probe->node));
	// Whoever forges the peer's IP address from another port of the switch must not get the cookie.
	if (is_udp(peer))
		__builtin_memcpy(ethernet->h_dest, peer->next_hop, ETH_ALEN);
	else
		__builtin_memcpy(ethernet->h_dest, ethernet->h_source, ETH_ALEN);
	__builtin_memcpy(ethernet->h_source, peer->own_mac, ETH_ALEN);
}

// answer_control takes a probe or an echo from the peer in a slot. Over UDP, a probe
// comes with the cookie that its sender wants.
GLOBAL int answer_control(struct xdp_md *ctx, __u32 slot, __u64 cookie)
{
	struct ethhdr *ethernet = FRAME_START(ctx);
	struct probe *probe = (void *)(ethernet + 1);
	struct peer *peer = peer_in(slot);
	struct report *report = report_in(slot);
	void *end = FRAME_END(ctx);

	if ((void *)(probe + 1) > end)
		return drop(ctx, DROP_TRUNCATED);
	if (!peer || !report || !is_expected(report, probe))
		return drop(ctx, DROP_UNKNOWN_PEER);
	if (probe->control == CONTROL_ECHO) {
		note_echo(peer, report, ethernet, end, frame_size(ctx) - ETH_HLEN);
		COUNT(echoes);
		return XDP_DROP; // used up, not lost
	}
	if (!may_answer(peer, ethernet))
		return drop(ctx, DROP_UNKNOWN_PEER);
	// One that knows this node's cookie is the neighbour's own, so even with no agent
	// here, the link learns of a neighbour that has rebooted.
	if (!is_udp(peer) || has_fixed_ports(peer) || probe->cookie == peer->cookie) {
		if (is_udp(peer))
			peer->echo.cookie = cookie;
		if (probe->flags & bpf_htons(PROBE_HEARING))
			report->heard |= HEARD_PROBE;
	}
	make_echo(peer, ethernet, end);
	COUNT(probes);
	__u32 outlet = report->outlet;

	return bpf_redirect(outlet + below(outlet, 1) * ctx->ingress_ifindex, 0); // with none, back as it came
}

// ethernet_slot finds the link on which a frame has come.
static __always_inline const __u32 *ethernet_slot(const struct xdp_md *ctx, const struct ethhdr *ethernet)
{
	struct endpoint endpoint = { .ifindex = ctx->ingress_ifindex };

	if (self.joined)
		__builtin_memcpy(endpoint.remote.words, ethernet->h_source, ETH_ALEN);
	return bpf_map_lookup_elem(&slots, &endpoint);
}

static __always_inline int answer_on_ethernet(struct xdp_md *ctx, const struct ethhdr *ethernet)
{
	const __u32 *slot = ethernet_slot(ctx, ethernet);

	return slot ? answer_control(ctx, *slot, 0) : drop(ctx, DROP_UNKNOWN_PEER);
}
