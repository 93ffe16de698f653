package mesh

import "time"

// The limits of a network. A node refuses a message that exceeds them.
const (
	MaxNodes       = 10_000
	MaxLinks       = 256 // of one node
	MinCost        = 1e-15
	MaxCost        = 1e15
	MaxNameSize    = 253
	MaxMessageSize = 32 << 20

	// maxRecords leaves room for hosts that have gone, or are kept out.
	maxRecords = 2 * MaxNodes
	maxEpochs  = 1024 // that an answer lists
)

// The timers. Safety rests on drain alone.
const (
	// floodPace gathers the records that follow a first one into batches. A large
	// network has more to gather.
	floodPace          = 10 * time.Millisecond
	floodPacePerRecord = 100 * time.Microsecond
	// The view is worked out this long after a record has changed, and later in a large network.
	viewDelay          = 5 * time.Millisecond
	viewDelayPerRecord = 100 * time.Microsecond
	// forgetAfter is how long the record of an unreachable host is kept.
	forgetAfter = 10 * time.Minute

	// A node claims a vacancy after this long. One that is alone waits for neighbours.
	vacancyDelay      = 50 * time.Millisecond
	vacancyDelayAlone = time.Second

	// gatherDelay lets the links of one new node come into one plan.
	gatherDelay = 30 * time.Millisecond
	// A failure is planned out after the least of these, or later if failures keep coming.
	leastPatience = time.Second
	mostPatience  = 8 * time.Second
	// StoppedPatience is how long a change waits for an agent that has stopped.
	StoppedPatience = 30 * time.Second
	// drain is how long a packet may be under way, besides the time that a wave takes.
	drain = 50 * time.Millisecond
	// A wave that fails is tried again after a time that doubles between these.
	leastRetry = 10 * time.Millisecond
	mostRetry  = time.Second
	// mostRetryBroken is the most for a wave that only had bad luck.
	mostRetryBroken = 100 * time.Millisecond
	// checkDelay lets the records of one event arrive before the coordinator asks about it.
	checkDelay = 50 * time.Millisecond
)
