package cidr

// A Rank is a gateway's place in the line for one prefix. A higher one is used only while
// no gateway of a lower one lives. Ordinarily it is 0, and otherwise a sum of these.
type Rank uint8

const (
	// Backup is the operator's wish.
	Backup Rank = 1 << iota
	// Unfit means that the gateway knows that it cannot forward to the prefix.
	Unfit
)

// Has reports whether a rank has a part.
func (r Rank) Has(part Rank) bool { return r&part != 0 }
