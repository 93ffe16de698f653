// SPDX-License-Identifier: MIT OR GPL-2.0-only
//go:build ignore

// The guards stand between a node's tables and a link that is sealed, or that leads to a leaf. They
// belong to no table, and a node loads only those that its links need.

#include "leaf.h"
#include "seal.h"

char __license[] SEC("license") = "Dual MIT/GPL";

// take_note gives a frame its EtherType back, and returns what to_guard put there.
static __always_inline __u32 take_note(struct xdp_md *ctx)
{
	struct ethhdr *ethernet = FRAME_START(ctx);

	if ((void *)(ethernet + 1) > FRAME_END(ctx))
		return ~0;
	__u32 note = ethernet->h_proto;

	ethernet->h_proto = bpf_htons(ETHER_TYPE);
	return note;
}

static __always_inline __u32 slot_of(__u32 note)
{
	return note % (1 << NOTE_SLOT_BITS);
}

// take_control answers a probe as the link's data would go: an echo is sealed afresh.
static __always_inline int take_control(struct xdp_md *ctx, __u32 slot, const struct peer *peer, __u32 guard)
{
	if (answer_control(ctx, slot, peer->echo.cookie) != XDP_REDIRECT)
		return XDP_DROP;
	if (guard & GUARD_SEALS)
		return to_guard(ctx, GUARD_JUMP_SEAL, slot);
	if (is_udp(peer) && !wrap(ctx, slot, 0, peer->echo.cookie, CONTROL_CLASS))
		return drop(ctx, DROP_NO_HEADROOM);
	return XDP_REDIRECT;
}

// let_in takes a frame that is known to be the neighbour's.
static __always_inline int let_in(struct xdp_md *ctx, __u32 note, __u32 guard)
{
	__u32 slot = slot_of(note);
	const struct peer *peer = peer_in(slot);
	const struct header *header = FRAME_START(ctx) + ETH_HLEN;

	if (!peer || (const void *)(header + 1) > FRAME_END(ctx))
		return drop(ctx, DROP_TRUNCATED);
	if (is_control(header))
		return take_control(ctx, slot, peer, guard);
	if (guard & GUARD_LEAF && !is_leafs_own(ctx, slot, guard))
		return drop(ctx, DROP_NOT_LEAFS);
	if (!note_data(ctx, slot, note >> NOTE_SLOT_BITS))
		return drop(ctx, DROP_CONGESTED);
	bpf_tail_call(ctx, &guards, GUARD_JUMP_BACK);
	return drop(ctx, DROP_NO_PROGRAM);
}

// take_clear takes what has come in clear.
SEC("xdp.frags")
int take_clear(struct xdp_md *ctx)
{
	__u32 note = take_note(ctx);
	const struct report *report = report_in(slot_of(note));

	if (!report)
		return drop(ctx, DROP_UNKNOWN_PEER);
	__u32 guard = report->guard;

	return guard & GUARD_REFUSES_CLEAR ? drop(ctx, DROP_UNSEALED) : let_in(ctx, note, guard);
}

// take_sealed takes what has come sealed.
SEC("xdp.frags")
int take_sealed(struct xdp_md *ctx)
{
	__u32 note = take_note(ctx);
	struct report *report = report_in(slot_of(note));

	if (!report)
		return drop(ctx, DROP_UNKNOWN_PEER);
	__u32 guard = report->guard;
	enum reason reason = guard & GUARD_OPENS ? open_frame(ctx, slot_of(note)) : DROP_NO_KEY;

	if (reason == DROP_FORGED)
		__sync_fetch_and_add(&report->forged, 1);
	if (reason == DROP_REPLAYED)
		__sync_fetch_and_add(&report->replayed, 1);
	return reason ? drop(ctx, reason) : let_in(ctx, note, guard);
}

// send_sealed takes a finished frame, whose redirect has been asked for. The carrier shows its DS
// field, but not its flow.
SEC("xdp.frags")
int send_sealed(struct xdp_md *ctx)
{
	__u32 slot = slot_of(take_note(ctx));
	const struct peer *peer = peer_in(slot);
	const struct header *header = FRAME_START(ctx) + ETH_HLEN;

	if (!peer || (const void *)(header + 1) > FRAME_END(ctx))
		return drop(ctx, DROP_TRUNCATED);
	bool is_echo = is_control(header);
	__u32 ds = is_echo ? CONTROL_CLASS : ds_of(header, FRAME_END(ctx));
	__u64 size = likely_size(ctx);
	enum reason reason = seal_frame(ctx, slot);
	struct report *report = report_in(slot);

	if (reason)
		return drop(ctx, reason);
	if (report && !is_echo)
		note_sending(report);
	if (is_udp(peer) && !wrap(ctx, slot, 0, peer->echo.cookie, ds))
		return drop(ctx, DROP_NO_HEADROOM);
	if (!is_echo)
		count_sent(slot, size);
	return XDP_REDIRECT;
}

// These bring the types that no map mentions into the object, for bpf2go.
const struct {
	enum seal_constant seal;
	struct sealing_key sealing;
	struct opening_key opening;
} *generated __attribute__((unused));
