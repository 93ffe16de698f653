// SPDX-License-Identifier: MIT OR GPL-2.0-only
//go:build ignore

// A repeated test run leaves the frame as the last run did. The harness puts a
// fresh one in its place, and then jumps to the program that is being timed.

#include "../../../../bpf/base.h"

// Copying starts here, so that the stores line up with the header after Ethernet's.
// A load that straddles two recent stores stalls, and a real frame has none.
#define FIRST_BYTE (ETH_HLEN - sizeof(__u64))
#define MAX_WORDS 24
#define MANY_FRAMES 0xffff

volatile const __u32 frame_bytes;
volatile const __u32 frame_words; // that the program reads or changes
volatile const __u32 frame_mask;  // one less than the number of frames
volatile const __u64 timed_runs;
volatile const __u64 first_word;   // of every frame, if the program reads the address there, or 0
volatile const bool foreign;	   // the program is a user's, and may move either end of the frame
volatile const bool adds_metadata; // not every kernel has the helper that does so

// The kernel reports whole nanoseconds a run, which is too coarse. Each CPU has a clock,
// so far from the other's that no prefetch of the next cache line reaches it.
struct clock {
	__u64 runs_left;
	__u64 started;
	__u64 ended;
	__u64 random;
	__u64 waited; // runs
	__u64 home;   // where the frame started on the first run
	__u64 lost;   // runs that never reached the program
} __attribute__((aligned(256))) clocks[2] SEC(".data.clocks");

__u64 frames[1] SEC(".data.frames"); // the loader sizes it
__u64 scratch SEC(".data.scratch");  // for a foreign program, which runs on one CPU

// Two CPUs run one copy of the harness. Before the test runs of another copy the kernel would
// wait for an RCU grace period, which the first CPU's runs hold up for tens of milliseconds.
// They still start a little apart, so each waits for the other.
volatile const __u64 runners;
volatile const __u32 second_cpu;
volatile const __u64 most_waited;
__u64 arrived SEC(".data.arrived");

struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} subject SEC(".maps");

// A branch predictor would learn the order of a few frames, so they are drawn at
// random. Many are read in their shuffled order, or fetching them would be timed.
static __always_inline __u64 next_frame(struct clock *clock)
{
	if (frame_mask >= MANY_FRAMES)
		return clock->random++ & frame_mask;
	clock->random = clock->random * 6364136223846793005 + 1; // Knuth's multiplier
	return clock->random >> 40 & frame_mask;
}

static __always_inline bool is_waiting(struct clock *clock)
{
	if (runners == 1 || clock->waited == most_waited)
		return false;
	if (!clock->waited)
		__sync_fetch_and_add(&arrived, 1);
	else if (*(volatile __u64 *)&arrived >= runners)
		return false;
	clock->waited++;
	return true;
}

static __always_inline struct clock *own_clock(void)
{
	if (runners == 1)
		return &clocks[0];
	return bpf_get_smp_processor_id() == second_cpu ? &clocks[1] : &clocks[0];
}

// number_of turns a pointer into a number, by way of memory that the verifier does not follow.
static __always_inline __u64 number_of(void *pointer)
{
	*(void *volatile *)&scratch = pointer;
	return *(volatile __u64 *)&scratch;
}

// restore_ends puts back the tail, the head and the metadata, whose moves would add up.
static __always_inline bool restore_ends(struct xdp_md *ctx, struct clock *clock)
{
	__u64 start = number_of(FRAME_START(ctx)), end = number_of(FRAME_END(ctx));
	__u64 metadata = start - number_of((void *)(long)ctx->data_meta);

	if (unlikely(!clock->home))
		clock->home = start;
	if (adds_metadata && metadata && bpf_xdp_adjust_meta(ctx, metadata))
		return false;
	if (end != clock->home + frame_bytes && bpf_xdp_adjust_tail(ctx, clock->home + frame_bytes - end))
		return false;
	return start == clock->home || !bpf_xdp_adjust_head(ctx, clock->home - start);
}

static __always_inline int lose(struct clock *clock)
{
	clock->lost++;
	return XDP_ABORTED;
}

SEC("xdp.frags")
int harness(struct xdp_md *ctx)
{
	struct clock *clock = own_clock();
	__u64 left = is_waiting(clock) ? clock->runs_left : --clock->runs_left;

	if (foreign && !restore_ends(ctx, clock))
		return lose(clock);

	__s64 size = FRAME_END(ctx) - FRAME_START(ctx);

	barrier_var(size);
	if (unlikely(left == timed_runs))
		clock->started = bpf_ktime_get_ns();
	if (unlikely(!left))
		clock->ended = bpf_ktime_get_ns();
	if (unlikely(size != frame_bytes) && bpf_xdp_adjust_head(ctx, size - frame_bytes))
		return lose(clock);

	__u64 words = frame_words, *to = FRAME_START(ctx) + FIRST_BYTE, *from = frames;

	barrier_var(from);
	from += next_frame(clock) * words;
	if ((void *)(to + words) > FRAME_END(ctx))
		return lose(clock);
#pragma unroll
	for (int word = 0; word < MAX_WORDS; word++) {
		barrier_var(words);
		if (word == words)
			break;
		to[word] = from[word];
	}
	// It overlaps the first of those, and comes last so that it can be loaded whole.
	if (first_word)
		*(__u64 *)((void *)to - FIRST_BYTE) = first_word;
	bpf_tail_call(ctx, &subject, 0);
	return lose(clock);
}

char __license[] SEC("license") = "Dual MIT/GPL";
