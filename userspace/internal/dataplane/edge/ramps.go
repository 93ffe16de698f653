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

// The names of a ramp's ends go on with the index of its interface.
const (
	rampStart = "spinney-in"
	rampEnd   = "spinney-to"
	rampMTU   = 0xffff // it is the interface that limits a frame
)

// IsRamp reports whether a name is that of a ramp's end.
func IsRamp(name string) bool {
	return strings.HasPrefix(name, rampStart) || strings.HasPrefix(name, rampEnd)
}

// Ramps lead to the interfaces that a native program cannot redirect to. A ramp is a veth
// pair. A frame that is redirected into it comes out as an ordinary packet, which a
// generic program can send by any interface. The zero value has none.
type Ramps struct {
	ends   map[int]*attach.Interface // by the index that they lead to
	unused map[int]*attach.Interface
	swept  bool
}

// Keep gives a ramp to each of some interfaces that needs one.
func (l *Ramps) Keep(a *attach.Attacher, interfaces map[string]*attach.Interface) (err error) {
	unused := map[int]*attach.Interface{}
	maps.Copy(unused, l.unused)
	maps.Copy(unused, l.ends)
	l.unused = unused
	l.ends = map[int]*attach.Interface{}
	for _, i := range interfaces {
		i.Ramp = 0
		if !a.NeedsRamp(i) {
			continue
		}
		name := rampEnd + strconv.FormatInt(int64(i.Index()), 36)
		end := cmp.Or(unused[i.Index()], &attach.Interface{Name: name, Role: attach.RampEnd})
		delete(unused, i.Index())
		l.ends[i.Index()] = end
		if failure := prepareRamp(a, end, i); failure != nil {
			i.Refusal = fmt.Errorf("making the ramp to %s: %w", i.Name, failure)
			err = errors.Join(err, i.Refusal)
		}
	}
	return err
}

// Sweep removes the other ramps, an earlier agent's too. No program may redirect to them any more.
func (l *Ramps) Sweep() error {
	if l.swept && len(l.unused) == 0 {
		return nil
	}
	for _, end := range l.unused {
		end.Detach()
		_ = end.Program.Close()
	}
	l.unused = nil
	err := removeRampsBut(l.ends)
	l.swept = err == nil
	return err
}

func prepareRamp(a *attach.Attacher, end, to *attach.Interface) (err error) {
	startName := rampStart + strings.TrimPrefix(end.Name, rampEnd)
	if err := a.Find(end); err != nil {
		return err
	}
	if end.Program != nil && (end.Link == nil || !nic.HasCarrier(end.Link.Attrs())) {
		a.Log.Warn("another program has deleted a ramp or set it down, so it is put back", "interface", to.Name)
	}
	if end.Link == nil {
		if err := errors.Join(makePair(end.Name, startName, rampMTU, 5), a.Find(end)); err != nil || end.Link == nil {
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
	to.Ramp = start.Attrs().Index
	if nic.HasCarrier(start.Attrs()) && nic.Features(end.Name)["rx-gro"] {
		return nil
	}
	return raisePair(end.Link, start)
}

// Close lets go of the ramps. Those whose programs are pinned go on working.
func (l *Ramps) Close() {
	for _, end := range slices.Concat(slices.Collect(maps.Values(l.ends)), slices.Collect(maps.Values(l.unused))) {
		end.Close()
		_ = end.Program.Close()
	}
}

func removeRampsBut(kept map[int]*attach.Interface) error {
	all, err := nic.List(netlink.LinkList)
	for _, link := range all {
		number, isEnd := strings.CutPrefix(link.Attrs().Name, rampEnd)
		index, notOurs := strconv.ParseInt(number, 36, 32)
		if isEnd && notOurs == nil && link.Type() == "veth" && kept[int(index)] == nil {
			err = errors.Join(err, netlink.LinkDel(link))
		}
	}
	return err
}
