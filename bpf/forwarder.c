// SPDX-License-Identifier: MIT OR GPL-2.0-only
//go:build ignore

// Spinney's XDP programs. One copy is loaded for each table that a node holds.

#include "edge.h"
#include "geocast.h"
#include "ladder.h"
#include "lan.h"

char __license[] SEC("license") = "Dual MIT/GPL";

// The signature covers the first eight bytes of a header but the last, the protocol.
static __always_inline bool is_greedy_in_this_epoch(const struct header *header)
{
	return !((*(const __u64 *)header ^ self.signature) << 8);
}

static __always_inline bool is_spinneys(const struct ethhdr *ethernet, const void *end)
{
	return (const void *)(ethernet + 1) <= end && ethernet->h_proto == bpf_htons(ETHER_TYPE);
}

static __always_inline int take(struct xdp_md *ctx, struct ethhdr *ethernet, const void *end)
{
	struct header *header = (void *)(ethernet + 1);

	if (unlikely((void *)header + HEADER_SIZE > end || !is_greedy_in_this_epoch(header)))
		return to_ladder(ctx);
	if (*(__be32 *)(header + 1) == self.position)
		return deliver(ctx, header->protocol, HEADER_SIZE);
	return forward(ctx, ethernet);
}

// transit runs on every Ethernet link.
SEC("xdp.frags")
int transit(struct xdp_md *ctx)
{
	struct ethhdr *ethernet = FRAME_START(ctx);
	void *end = FRAME_END(ctx);

	if (!is_spinneys(ethernet, end))
		return pass(ctx);
	enum arrival arrival = arrival_of(ctx, ethernet);

	if (arrival == FOR_ANOTHER)
		return drop(ctx, DROP_OTHER_HOST);
	if (MAY_GUARD && unlikely(arrival == FROM_ANYBODY))
		return take_from_neighbour(ctx, ethernet);
	return take(ctx, ethernet, end);
}

// onward is transit for the frames that another program has accepted or made, whose MAC
// addresses may be anything. transit has a copy of it, since a jump would cost every packet.
SEC("xdp.frags")
int onward(struct xdp_md *ctx)
{
	struct ethhdr *ethernet = FRAME_START(ctx);
	void *end = FRAME_END(ctx);

	return is_spinneys(ethernet, end) ? take(ctx, ethernet, end) : pass(ctx);
}

// tunnel runs on an interface that carries UDP links.
SEC("xdp.frags")
int tunnel(struct xdp_md *ctx)
{
	return unwrap(ctx);
}

// ingress runs on the peer of the host's own interface.
SEC("xdp.frags")
int ingress(struct xdp_md *ctx)
{
	return inject(ctx);
}

// from_lan runs on the interface of a LAN.
SEC("xdp.frags")
int from_lan(struct xdp_md *ctx)
{
	return route_in(ctx);
}

// to_lan takes the frames that are ready for the host, if the node has a LAN.
SEC("xdp.frags")
int to_lan(struct xdp_md *ctx)
{
	return bpf_redirect(route_out(ctx) ?: edge.link.ifindex, 0);
}

// ladder takes the Spinney frames that the fast path does not settle.
SEC("xdp.frags")
int ladder(struct xdp_md *ctx)
{
	struct ethhdr *ethernet = FRAME_START(ctx);
	struct header *header = (void *)(ethernet + 1);

	if ((void *)(header + 1) > FRAME_END(ctx))
		return drop(ctx, DROP_TRUNCATED);
	if (header->version != VERSION)
		return drop(ctx, DROP_BAD_VERSION);
	if (is_control(header))
		return answer_on_ethernet(ctx, ethernet);
	if (header->mode == MODE_GEOCAST)
		return edge.geocast ? bpf_redirect(edge.geocast, 0) : drop(ctx, DROP_GEOCAST_OFF);
	if ((enum control)header->mode == CONTROL_ADVERTISEMENT)
		return edge.geocast ? XDP_PASS : drop(ctx, DROP_GEOCAST_OFF);
	if (header->epoch != ((struct header *)&self.signature)->epoch) {
		if (bpf_ntohs(header->epoch) == self.other_epoch)
			bpf_tail_call(ctx, &jumps, JUMP_OTHER_EPOCH);
		return drop(ctx, DROP_UNKNOWN_EPOCH);
	}

	__u32 zero = 0;
	struct packet *packet = bpf_map_lookup_elem(&workspace, &zero);

	if (!packet)
		return drop(ctx, DROP_NO_PROGRAM);
	return forward_by_ladder(ctx, packet);
}

// The rest are loaded once for a node, and only if it has geocast on. The first runs
// on the end of its veth pair that the host's packets and the links' frames reach.
SEC("xdp.frags")
int geocast_match(struct xdp_md *ctx)
{
	struct copy *copy = FRAME_START(ctx);

	if ((void *)(copy + 1) > FRAME_END(ctx))
		return drop(ctx, DROP_TRUNCATED);
	if (copy->type == bpf_htons(COPY_TYPE))
		return replicate(copy, copy->ports);
	if (copy->type == bpf_htons(ETHER_TYPE))
		return distribute(ctx);
	return copy->type == bpf_htons(ETH_P_IPV6) ? admit(ctx) : drop(ctx, DROP_NOT_IP);
}

SEC("xdp.frags/devmap")
int geocast_halve(struct xdp_md *ctx)
{
	return take_half(ctx);
}

// geocast_emit runs on the other end.
SEC("xdp.frags")
int geocast_emit(struct xdp_md *ctx)
{
	return send_copy(ctx);
}

// These bring the enums that no map mentions into the object, for bpf2go.
const struct {
	enum wire_constant wire;
	enum table_constant table;
	enum key_layout key;
	enum geocast_constant area;
	enum replicate_constant copy;
	struct geocast geocast;
	enum control control;
	enum reason drop;
	enum jump jump;
	enum guard_jump guard_jump;
	enum guard_flag guard_flag;
	enum slot_mark slot_mark;
	struct sealed sealed;
	struct header header;
	struct tapped tapped;
	union state state;
	struct probe probe;
	struct returned returned;
	struct answer answer;
	enum shared_constant shared;
	enum tap_constant tap;
	enum trie_layout trie;
	struct lone lone;
	enum directory_constant directory;
} *generated __attribute__((unused));
