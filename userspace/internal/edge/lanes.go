package edge

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"

	"github.com/spinney-net/spinney/internal/nic"
	"github.com/spinney-net/spinney/loader"
	"github.com/spinney-net/spinney/userspace/internal/attach"
)

// The names of a lane's ends go on with the index of its interface.
const (
	laneStart = "spinney-in"
	laneEnd   = "spinney-to"
	laneMTU   = 0xffff // it is the interface that limits a frame
)

func isLane(name string) bool {
	return strings.HasPrefix(name, laneStart) || strings.HasPrefix(name, laneEnd)
}

// Lanes lead to the interfaces that a native program cannot redirect to. A lane is a veth
// pair. A frame that is redirected into it comes out as an ordinary packet, which a
// generic program can send by any interface. The zero value has none.
type Lanes struct {
	ends  map[int]*attach.Interface // by the index that they lead to
	swept bool
}

// Keep gives a lane to each of some interfaces that needs one, and removes all others.
func (l *Lanes) Keep(a *attach.Attacher, interfaces map[string]*attach.Interface) (err error) {
	unused := l.ends
	l.ends = map[int]*attach.Interface{}
	for _, i := range interfaces {
		i.Lane = 0
		if !a.NeedsLane(i) {
			continue
		}
		end := cmp.Or(unused[i.Index()], &attach.Interface{Name: laneEnd + strconv.FormatInt(int64(i.Index()), 36), Role: attach.LaneEnd})
		delete(unused, i.Index())
		l.ends[i.Index()] = end
		if failure := prepareLane(a, end, i); failure != nil {
			i.Refusal = fmt.Errorf("making the lane to %s: %w", i.Name, failure)
			err = errors.Join(err, i.Refusal)
		}
	}
	for _, end := range unused {
		end.Detach()
		_ = end.Program.Close()
	}
	if len(unused) > 0 || !l.swept {
		err = errors.Join(err, removeLanesBut(l.ends))
		l.swept = err == nil
	}
	return err
}

func prepareLane(a *attach.Attacher, end, to *attach.Interface) (err error) {
	startName := laneStart + strings.TrimPrefix(end.Name, laneEnd)
	if err := a.Find(end); err != nil {
		return err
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
	for _, end := range l.ends {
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
