package mesh

import "time"

// The limits of a network. A node refuses a message that exceeds them.
const (
	MaxNodes       = 10_000
	MaxLinks       = 256 // of one node
	MinCost        = 1e-15
	MaxCost        = 1e15
	MaxMessageSize = 32 << 20

	// maxRecords leaves room for hosts that have gone, or are kept out.
	maxRecords = 2 * MaxNodes
	maxEpochs  = 1024 // that an answer lists

	maxHostSize   = 64 << 10 // of a record or a member, with the keys that later releases add
	maxFeatures   = 64
	maxTwins      = 64  // that a record lists
	maxComplaints = 16  // in a record, which leaves out the mildest
	maxDetailSize = 400 // of a reason; a longer one is cut
	// A message has this many bytes of records, and the rest follow. A plan may have all else.
	maxBatchSize = 2 << 20
	maxPlanSize  = MaxMessageSize - 2*maxBatchSize

	// An agent is sick once it has lost this many channels in a row, or failed to stage as many plans.
	mostStrikes = 3
	// It hangs once it has left this many questions unanswered.
	mostAsks = 3
	// mostDoubted is how many hosts behind a stopped agent are called, to find whether they live.
	mostDoubted = 16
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
	// firstSummary is how long a node's other neighbours wait while the first sends it the records.
	firstSummary = 250 * time.Millisecond
	// Fingerprints are compared once no record has come for the first of these, or after the second.
	compareAfter    = 500 * time.Millisecond
	compareAtLatest = 3 * time.Second
	// briefPatience is how long a node waits for the order that a brief stands for.
	briefPatience = 200 * time.Millisecond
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
	// These are for one that hangs, and one that keeps crashing. They count from when the change was
	// needed, since such an agent holds it up until it is found out, and again after each return.
	HungPatience = 20 * time.Second
	SickPatience = 10 * time.Second
	// leafPatience is that for a leaf's, whatever is wrong with it.
	leafPatience = 2 * time.Second
	// A leaf's records and requests are served this far apart, after a burst of so many.
	leafPace  = 250 * time.Millisecond
	leafBurst = 32
	// A sick agent is kept out for a time that doubles between these.
	leastPause = 5 * time.Second
	mostPause  = 40 * time.Second
	shortTrial = time.Second // for one that has hung
	// A channel that lasts for steadyAfter clears its agent's strikes.
	steadyAfter = 30 * time.Second
	// noticeTime is how long a node that withdraws leaves its channels open, for its notice to cross.
	noticeTime = 500 * time.Millisecond
	// DefaultAskEvery is Config.AskEvery on a host that is not short of time.
	DefaultAskEvery = 2 * time.Second
	// A wave is begun again after this many times AskEvery, and twice as many the next time.
	waveAsks = 10
	// drain is how long a packet may be under way, besides the time that a wave takes.
	drain = 50 * time.Millisecond
	// A wave that fails is tried again after a time that doubles between these.
	leastRetry = 10 * time.Millisecond
	mostRetry  = time.Second
	// mostRetryRefused is the most for a plan that is refused again and again.
	mostRetryRefused = 15 * time.Second
	// mostRetryBroken is the most for a wave that only had bad luck.
	mostRetryBroken = 100 * time.Millisecond
	// checkDelay lets the records of one event arrive before the coordinator asks about it.
	checkDelay = 50 * time.Millisecond
)
