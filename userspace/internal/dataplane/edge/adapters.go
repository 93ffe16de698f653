package edge

import (
	"cmp"
	"errors"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/loader"
)

// The names of an adapter's ends go on with the index of its uplink.
const (
	adapterProgramEnd = "spinney-ux"
	adapterFilterEnd  = "spinney-ut"
	adapterMAC        = 7 // and 8

	// The filters come before most others, and have a handle that no other will.
	adapterPriority = 3
	adapterHandle   = 0x88b5
)

func isAdapter(name string) bool {
	return strings.HasPrefix(name, adapterProgramEnd) || strings.HasPrefix(name, adapterFilterEnd)
}

// AdapterNextHop is the MAC address to which frames for any adapted uplink go.
func AdapterNextHop() net.HardwareAddr { return pairMAC(adapterMAC) }

// Adapters let links cross interfaces that have no Ethernet header, and so no XDP. An adapter is a veth
// pair: one end runs the program, and tc filters join the other to the uplink. The zero value has none.
type Adapters struct {
	filtered map[int]int // by uplink: the index of the adapter that this process has given its filters
	swept    bool
}

// Prepare makes or mends an uplink's adapter, and returns the name of the end that is to run the program.
func (s *Adapters) Prepare(kernel *loader.Node, uplink netlink.Link, joined bool) (name string, err error) {
	index := uplink.Attrs().Index
	name = adapterProgramEnd + strconv.FormatInt(int64(index), 36)
	filterName := adapterFilterEnd + strings.TrimPrefix(name, adapterProgramEnd)
	if _, err = netlink.LinkByName(name); nic.IsGone(err) {
		err = makePair(filterName, name, max(uplink.Attrs().MTU, peerMTU), adapterMAC)
	}
	programEnd, errProgram := netlink.LinkByName(name)
	filterEnd, errFilter := netlink.LinkByName(filterName)
	if err = cmp.Or(err, errProgram, errFilter); err != nil {
		return name, err
	}
	isNew := s.filtered[index] != filterEnd.Attrs().Index
	if isNew || !nic.HasCarrier(filterEnd.Attrs()) {
		err = raisePair(filterEnd, programEnd)
	}
	if err != nil || !isNew && hasAdapterFilter(uplink) && hasAdapterFilter(filterEnd) {
		return name, err
	}
	return name, s.addFilters(kernel, loader.Adapter{
		Uplink:     index,
		FilterEnd:  filterEnd.Attrs().Index,
		ProgramEnd: programEnd.Attrs().Index,
		MAC:        [6]byte(programEnd.Attrs().HardwareAddr),
		Joined:     joined,
	})
}

func (s *Adapters) addFilters(kernel *loader.Node, a loader.Adapter) error {
	fromUplink, toUplink, err := kernel.LoadAdapter(a)
	if err != nil {
		return err
	}
	err = errors.Join(
		addFilter(adapterFilter(a.FilterEnd), toUplink),
		addFilter(adapterFilter(a.Uplink), fromUplink),
		toUplink.Close(), // the filters hold them
		fromUplink.Close())
	if s.filtered == nil {
		s.filtered = map[int]int{}
	}
	if err == nil {
		s.filtered[a.Uplink] = a.FilterEnd
	}
	return err
}

func adapterFilter(ifindex int) netlink.FilterAttrs {
	return ingressFilter(ifindex, adapterPriority, adapterHandle)
}

func hasAdapterFilter(link netlink.Link) bool {
	filters, _ := netlink.FilterList(link, netlink.HANDLE_MIN_INGRESS)
	return slices.ContainsFunc(filters, func(f netlink.Filter) bool { return f.Attrs().Handle == adapterHandle })
}

// Sweep removes the adapters of all other uplinks, an earlier agent's too.
func (s *Adapters) Sweep(uplinks map[int]bool) error {
	before := len(s.filtered)
	maps.DeleteFunc(s.filtered, func(uplink, _ int) bool { return !uplinks[uplink] })
	if s.swept && len(s.filtered) == before {
		return nil
	}
	err := removeAdaptersBut(uplinks)
	s.swept = err == nil
	return err
}

func removeAdaptersBut(uplinks map[int]bool) error {
	all, err := nic.List(netlink.LinkList)
	for _, link := range all {
		number, isEnd := strings.CutPrefix(link.Attrs().Name, adapterProgramEnd)
		index, notOurs := strconv.ParseInt(number, 36, 32)
		if isEnd && notOurs == nil && link.Type() == "veth" && !uplinks[int(index)] {
			_ = netlink.FilterDel(&netlink.BpfFilter{FilterAttrs: adapterFilter(int(index))}) // the uplink may have gone
			err = errors.Join(err, netlink.LinkDel(link))
		}
	}
	return err
}
