package edge

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/internal/dataplane/attach"
)

// The names of a lane's ends go on with the index of its interface.
const (
	laneStart = "spinney-in"
	laneEnd   = "spinney-to"
	laneMTU   = 0xffff // it is the interface that limits a frame
)

// IsLane reports whether a name is that of a lane's end.
func IsLane(name string) bool {
	return strings.HasPrefix(name, laneStart) || strings.HasPrefix(name, laneEnd)
}

// Lanes lead to the interfaces that a native program cannot redirect to. A lane is a veth
// pair. A frame that is redirected into it comes out as an ordinary packet, which a
// generic program can send by any interface. The zero value has none.
type Lanes struct {
	ends   map[int]*attach.Interface // by the index that they lead to
	unused map[int]*attach.Interface
	swept  bool
}

// Keep gives a lane to each of some interfaces that needs one.
func (l *Lanes) Keep(a *attach.Attacher, interfaces map[string]*attach.Interface) (err error) {
	unused := map[int]*attach.Interface{}
	maps.Copy(unused, l.unused)
	maps.Copy(unused, l.ends)
	l.unused = unused
	l.ends = map[int]*attach.Interface{}
	for _, i := range interfaces {
		i.Lane = 0
		if !a.NeedsLane(i) {
			continue
		}
		name := laneEnd + strconv.FormatInt(int64(i.Index()), 36)
		end := cmp.Or(unused[i.Index()], &attach.Interface{Name: name, Role: attach.LaneEnd})
		delete(unused, i.Index())
		l.ends[i.Index()] = end
		if failure := prepareLane(a, end, i); failure != nil {
			i.Refusal = fmt.Errorf("making the lane to %s: %w", i.Name, failure)
			err = errors.Join(err, i.Refusal)
		}
	}
	return err
}

// Sweep removes the other lanes, an earlier agent's too. No program may redirect to them any more.
func (l *Lanes) Sweep() error {
	if l.swept && len(l.unused) == 0 {
		return nil
	}
	for _, end := range l.unused {
		end.Detach()
		_ = end.Program.Close()
	}
	l.unused = nil
	err := removeLanesBut(l.ends)
	l.swept = err == nil
	return err
}

func prepareLane(a *attach.Attacher, end, to *attach.Interface) (err error) {
	startName := laneStart + strings.TrimPrefix(end.Name, laneEnd)
	if err := a.Find(end); err != nil {
		return err
	}
	if end.Program != nil && (end.Link == nil || !nic.HasCarrier(end.Link.Attrs())) {
		a.Log.Warn("another program has deleted a lane or set it down, so it is put back", "interface", to.Name)
	}
	if end.Link == nil {
		if err := errors.Join(makePair(end.Name, startName, laneMTU, 5), a.Find(end)); err != nil || end.Link == nil {
			return cmp.Or(err, errGone)
		}
	}
	if end.Program == nil {
		if end.Program, err = loader.LoadRedirect(to.Index()); err != nil {
			return err
		}
	}
	start, err := netlink.LinkByName(startName)
	if err != nil {
		return err
	}
	if _, err := a.AttachAll([]*attach.Interface{end}); err != nil {
		return err
	}
	to.Lane = start.Attrs().Index
	if nic.HasCarrier(start.Attrs()) && nic.Features(end.Name)["rx-gro"] {
		return nil
	}
	return raisePair(end.Link, start)
}

// Close lets go of the lanes. Those whose programs are pinned go on working.
func (l *Lanes) Close() {
	for _, end := range slices.Concat(slices.Collect(maps.Values(l.ends)), slices.Collect(maps.Values(l.unused))) {
		end.Close()
		_ = end.Program.Close()
	}
}

func removeLanesBut(kept map[int]*attach.Interface) error {
	all, err := nic.List(netlink.LinkList)
	for _, link := range all {
		number, isEnd := strings.CutPrefix(link.Attrs().Name, laneEnd)
		index, notOurs := strconv.ParseInt(number, 36, 32)
		if isEnd && notOurs == nil && link.Type() == "veth" && kept[int(index)] == nil {
			err = errors.Join(err, netlink.LinkDel(link))
		}
	}
	return err
}
