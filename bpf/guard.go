package bpf

import "sync"

// GuardSpec returns the programs for links that are sealed, or lead to a leaf. Copy before changing.
var GuardSpec = sync.OnceValues(loadGuard)

// A Sealed starts a frame on a sealed link.
type Sealed = xdpSealed

// A Seal has the keys of one link.
type Seal = guardSeal

// A Leaf is what a guard knows of one.
type Leaf = guardLeaf

// Constants of sealing, which seal.h explains.
const (
	ControlSealed = xdpControlCONTROL_SEALED
	KeyPlaces     = int(guardSealConstantKEY_PLACES)
	KeyInForce    = uint32(guardSealConstantKEY_IN_FORCE)
	CounterBits   = int(guardSealConstantCOUNTER_BITS)
)

// The flags of a Report's guard.
const (
	GuardOpens        = uint32(xdpGuardFlagGUARD_OPENS)
	GuardSeals        = uint32(xdpGuardFlagGUARD_SEALS)
	GuardRefusesClear = uint32(xdpGuardFlagGUARD_REFUSES_CLEAR)
	GuardLeaf         = uint32(xdpGuardFlagGUARD_LEAF)
	GuardLeafGeocasts = uint32(xdpGuardFlagGUARD_LEAF_GEOCASTS)
)

// The places in the guards' jump table.
const (
	GuardJumpSeal   = uint32(xdpGuardJumpGUARD_JUMP_SEAL)
	GuardJumpSealed = uint32(xdpGuardJumpGUARD_JUMP_SEALED)
	GuardJumpClear  = uint32(xdpGuardJumpGUARD_JUMP_CLEAR)
	GuardJumpBack   = uint32(xdpGuardJumpGUARD_JUMP_BACK)
)
