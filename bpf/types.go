// Package bpf holds Spinney's XDP programs, compiled, and gives Go names to the
// types and constants that their C source declares. The C is the reference.
package bpf

import (
	"fmt"
	"strings"
	"sync"

	"github.com/cilium/ebpf/btf"
)

// Spec returns the programs and maps, not yet given a Shape. Copy before changing.
var Spec = sync.OnceValues(loadXdp)

// RefusalsSpec returns the programs that count what drivers refuse.
var RefusalsSpec = loadRefusals

// AdapterSpec returns the filters for an uplink that has no Ethernet header.
var AdapterSpec = loadAdapter

// The layouts that the C headers declare.
type (
	Header    = xdpHeader
	Hub       = xdpHub
	Visits    = xdpVisits
	Layer     = xdpLayer
	Probe     = xdpProbe
	Self      = xdpSelf
	Neighbour = xdpNeighbour
	Profile   = xdpProfile
	Span      = xdpSpan
	Round     = xdpRound
	Trail     = xdpTrail
	Interval  = xdpInterval
	Group     = xdpGroup
	HostPool  = xdpHostPool
	Bank      = xdpBank
	ByteBits  = xdpByteBits
	Bypass    = xdpBypass
	Bearing   = xdpBearing
	Tallies   = xdpTallies
	Link      = xdpLink
	Edge      = xdpEdge
	Peer      = xdpPeer
	LAN       = xdpLan
	Rules     = xdpRules
	Lone      = xdpLone
	Address   = xdpAddress
	Totals    = xdpTotals
	Traffic   = xdpTraffic
	Tapped    = xdpTapped
	Endpoint  = xdpEndpoint
	Echo      = xdpEcho
	Report    = xdpReport
	Shared    = xdpShared
	Returned  = xdpReturned
	Answer    = xdpAnswer
	Choice    = xdpChoice
	OwnMAC    = xdpOwnMac

	Geocast     = xdpGeocast
	GeocastBank = xdpGeocastBank
	Level       = xdpLevel
	Way         = xdpWay
	GeocastEdge = xdpGeocastEdge
	Source      = xdpSource
	Exits       = xdpExits
)

// Constants of the wire format.
const (
	EtherType            = uint16(xdpWireConstantETHER_TYPE)
	Version              = uint8(xdpWireConstantVERSION)
	ControlProbe         = xdpControlCONTROL_PROBE
	ControlEcho          = xdpControlCONTROL_ECHO
	ControlAdvertisement = xdpControlCONTROL_ADVERTISEMENT
	ControlReturned      = xdpControlCONTROL_RETURNED
	ControlAnswer        = xdpControlCONTROL_ANSWER
	ProtocolReturned     = uint8(xdpWireConstantPROTOCOL_RETURNED)
	ProtocolProbe        = uint8(xdpWireConstantPROTOCOL_PROBE)
	ProtocolCall         = uint8(xdpWireConstantPROTOCOL_CALL)
	ProbeSized           = uint16(xdpWireConstantPROBE_SIZED)
	ProbeHearing         = uint16(xdpWireConstantPROBE_HEARING)
	HubShortcuts         = uint8(xdpWireConstantHUB_SHORTCUTS)
	MaxLabels            = int(xdpWireConstantMAX_LABELS)
	MaxHubs              = int(xdpWireConstantMAX_HUBS)
	MaxVisits            = int(xdpWireConstantMAX_VISITS)
	VisitCounters        = int(xdpWireConstantVISIT_COUNTERS)
)

// Limits and layout of a table.
const (
	MaxTrees         = int(xdpTableConstantMAX_TREES)
	MaxDepth         = int(xdpTableConstantMAX_DEPTH)
	MaxPort          = int(xdpTableConstantMAX_PORT)
	BankSeats        = int(xdpTableConstantBANK_SEATS)
	NarrowSeats      = int(xdpTableConstantNARROW_SEATS)
	MaxShareBits     = int(xdpTableConstantMAX_SHARE_BITS)
	NoLink           = uint32(xdpTableConstantNO_LINK)
	NoPort           = uint16(xdpTableConstantNO_PORT)
	CutBucket        = uint32(xdpTableConstantCUT_BUCKET)
	KeyDistanceShift = int(xdpKeyLayoutKEY_DISTANCE_SHIFT)
	KeyDistanceBias  = int(xdpKeyLayoutKEY_DISTANCE_BIAS)
	KeyNeighbour     = int(xdpKeyLayoutKEY_NEIGHBOUR)
	RankClassShift   = int(xdpKeyLayoutRANK_CLASS_SHIFT)
	JumpTransit      = uint32(xdpJumpJUMP_TRANSIT)
	JumpOtherEpoch   = uint32(xdpJumpJUMP_OTHER_EPOCH)
	JumpFromLAN      = uint32(xdpJumpJUMP_FROM_LAN)
	JumpToLAN        = uint32(xdpJumpJUMP_TO_LAN)
	MaxLANs          = int(xdpSharedConstantMAX_LANS)
	JumpLadder       = uint32(xdpJumpJUMP_LADDER)
)

// The rounds of a depth-first search.
const (
	RoundClean      = xdpRoundROUND_CLEAN
	RoundPassedPoor = xdpRoundROUND_PASSED_POOR
	RoundPoorToo    = xdpRoundROUND_POOR_TOO
)

// NoGateway fills the place in a Choice of one that has gone.
const NoGateway = uint32(xdpDirectoryConstantNO_GATEWAY)

// The layout of a trie.
const (
	TrieFanout      = int(xdpTrieLayoutTRIE_FANOUT)
	TrieLones       = int(xdpTrieLayoutTRIE_LONES)
	TrieChunk       = int(xdpTrieLayoutTRIE_CHUNK)
	TrieLoneBits    = int(xdpTrieLayoutTRIE_LONE_BITS)
	TrieLengthShift = int(xdpTrieLayoutTRIE_LENGTH_SHIFT)
	TrieLone        = uint32(xdpTrieLayoutTRIE_LONE)
	TrieTable       = uint32(xdpTrieLayoutTRIE_TABLE)
)

// HostMultiplier mixes a word of a node's address into its hash.
const HostMultiplier = uint32(xdpDirectoryConstantHOST_MULTIPLIER)

// Limits of geocast. A node's neighbours have the ports below the host's.
const (
	MaxRouters   = int(xdpGeocastConstantMAX_ROUTERS)
	GeocastBanks = uint32(xdpGeocastConstantGEOCAST_BANKS)
	HostPort     = int(xdpReplicateConstantHOST_PORT)
)

// Listening is the flag, beside the number of captures, that makes the programs note where data comes in.
const Listening = uint32(xdpTapConstantLISTENING)

// The signs of a neighbour, besides its echoes.
const (
	HeardProbe = uint32(xdpSharedConstantHEARD_PROBE)
	HeardData  = uint32(xdpSharedConstantHEARD_DATA)
)

// MarkPlace returns that of a position, which has the order of a header's bytes, among the marks.
func MarkPlace(position uint32) uint32 {
	return position * uint32(xdpSharedConstantMARK_MULTIPLIER) >> (32 - xdpSharedConstantMARK_BITS)
}

// A Mode names the rule that forwards a packet.
type Mode = xdpMode

// The modes, from the lowest rung of the ladder to the highest.
const (
	ModeGreedy        = xdpModeMODE_GREEDY
	ModeLFRBeforeRoot = xdpModeMODE_LFR_BEFORE_ROOT
	ModeLFRAfterRoot  = xdpModeMODE_LFR_AFTER_ROOT
	ModePrimary       = xdpModeMODE_PRIMARY
	ModeILFR          = xdpModeMODE_ILFR
	ModeNFR           = xdpModeMODE_NFR
	ModeGravity       = xdpModeMODE_GRAVITY
	ModePressure      = xdpModeMODE_PRESSURE
	ModeLayer         = xdpModeMODE_LAYER
	ModeGeocast       = xdpModeMODE_GEOCAST
	ModeDepthFirst    = xdpModeMODE_DEPTH_FIRST
	// ModeEnd follows the last mode, and grows as modes are added.
	ModeEnd = xdpModeMODE_COUNT
	// ModeCount follows the modes of the first releases. It sizes arrays, so it never changes.
	ModeCount = ModeDepthFirst
)

// A Direction is the way in which a packet would have crossed a failed tree link.
type Direction = xdpDirection

// The directions.
const (
	DirectionNone     = xdpDirectionDIRECTION_NONE
	DirectionUpward   = xdpDirectionDIRECTION_UPWARD
	DirectionDownward = xdpDirectionDIRECTION_DOWNWARD
)

// A Fate is what a node did with a frame.
type Fate = xdpFate

// The fates.
const (
	FateSent      = xdpFateFATE_SENT
	FateDelivered = xdpFateFATE_DELIVERED
	FateDropped   = xdpFateFATE_DROPPED
)

// A Reason says why a frame was dropped.
type Reason = xdpReason

// The reasons, which counters.h explains.
const (
	DropNone         = xdpReasonDROP_NONE
	DropTruncated    = xdpReasonDROP_TRUNCATED
	DropBadVersion   = xdpReasonDROP_BAD_VERSION
	DropBadHeader    = xdpReasonDROP_BAD_HEADER
	DropBadProtocol  = xdpReasonDROP_BAD_PROTOCOL
	DropUnknownEpoch = xdpReasonDROP_UNKNOWN_EPOCH
	DropHopLimit     = xdpReasonDROP_HOP_LIMIT
	DropDeadEnd      = xdpReasonDROP_DEAD_END
	DropSearchedOut  = xdpReasonDROP_SEARCHED_OUT
	DropNoHeadroom   = xdpReasonDROP_NO_HEADROOM
	DropNoProgram    = xdpReasonDROP_NO_PROGRAM
	DropUnknownPeer  = xdpReasonDROP_UNKNOWN_PEER
	DropNotIP        = xdpReasonDROP_NOT_IP
	DropNotUnicast   = xdpReasonDROP_NOT_UNICAST
	DropNoRoute      = xdpReasonDROP_NO_ROUTE
	DropTooBig       = xdpReasonDROP_TOO_BIG
	DropGeocastOff   = xdpReasonDROP_GEOCAST_OFF
	DropAreaTooLarge = xdpReasonDROP_AREA_TOO_LARGE
	DropRateLimit    = xdpReasonDROP_RATE_LIMIT
	DropOffTree      = xdpReasonDROP_OFF_TREE
	DropNotCovered   = xdpReasonDROP_NOT_COVERED
	DropUnreachable  = xdpReasonDROP_UNREACHABLE
	DropCongested    = xdpReasonDROP_CONGESTED
	DropDriver       = xdpReasonDROP_DRIVER
	DropOtherHost    = xdpReasonDROP_OTHER_HOST
	DropForged       = xdpReasonDROP_FORGED
	DropReplayed     = xdpReasonDROP_REPLAYED
	DropUnsealed     = xdpReasonDROP_UNSEALED
	DropNoKey        = xdpReasonDROP_NO_KEY
	DropNotLeafs     = xdpReasonDROP_NOT_LEAFS
	// DropEnd follows the last reason, and grows as reasons are added.
	DropEnd = xdpReasonDROP_COUNT
	// DropCount follows the reasons of the first release, which include all that an
	// evaluation can meet. It sizes arrays, so it never changes.
	DropCount = DropUnreachable
)

func (m xdpMode) String() string      { return enumName("mode", uint64(m)) }
func (d xdpDirection) String() string { return enumName("direction", uint64(d)) }
func (f xdpFate) String() string      { return enumName("fate", uint64(f)) }
func (r xdpReason) String() string    { return enumName("reason", uint64(r)) }

// enumName reads a name from the object's type information, so that no second
// list can fall out of step: DROP_HOP_LIMIT is "hop_limit".
func enumName(enum string, value uint64) string {
	var values *btf.Enum
	if spec, err := Spec(); err == nil && spec.Types.TypeByName(enum, &values) == nil {
		for _, v := range values.Values {
			if _, name, _ := strings.Cut(v.Name, "_"); v.Value == value && name != "COUNT" {
				return strings.ToLower(name)
			}
		}
	}
	return fmt.Sprintf("%s(%d)", enum, value)
}

// SlotOf returns the Slot of a Link. Only a node that may have guards has sealed ones.
func SlotOf(slot int, sealed bool) uint16 {
	if sealed {
		return uint16(slot) | uint16(xdpSlotMarkSLOT_SEALED)
	}
	return uint16(slot)
}
