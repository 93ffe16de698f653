package host

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spinney-net/spinney/cmd/internal/hostsfile"
	"github.com/spinney-net/spinney/cmd/internal/sandbox"
	"github.com/spinney-net/spinney/internal/smallfile"
	"github.com/spinney-net/spinney/userspace/agent"
)

const (
	// hostsNote is the file that names the hosts file, so that its block goes with the setting, or with the node.
	hostsNote     = "hosts-file"
	namesInterval = 500 * time.Millisecond
	mostOmissions = 8
)

// names is the part of a host that keeps the members' names in a hosts file.
type names struct {
	mu     sync.Mutex // is taken before the host's, and held while the file is written
	keeper hostsfile.Keeper
	report atomic.Pointer[namesReport]
}

type namesReport struct{ trouble, hint string }

// keepNames goes on until the function that it returns is called. The block stays, as forwarding does.
func (h *host) keepNames() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for ctx.Err() == nil {
			h.updateNames()
			select {
			case <-ctx.Done():
			case <-time.After(namesInterval):
			}
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}

func (h *host) updateNames() {
	h.names.mu.Lock()
	defer h.names.mu.Unlock()
	h.mu.Lock()
	running := h.agent
	path := h.HostsFile
	h.mu.Unlock()
	if running == nil {
		return
	}
	if path != h.names.keeper.Path || h.names.report.Load() == nil {
		if err := h.store.moveNames(path); err != nil {
			running.Log.Warn("the members' names may be left behind in a hosts file", "error", err)
		}
		h.names.keeper = hostsfile.Keeper{Path: path}
		h.names.report.Store(&namesReport{})
	}
	if path == "" {
		return
	}
	members, err := running.Members()
	if err != nil {
		return // it is being replaced, or its status says what is wrong
	}
	report := h.names.write(members, running.Node)
	before := h.names.report.Swap(&report)
	if report.trouble != "" && report.trouble != before.trouble {
		running.Log.Error(report.trouble)
	}
	if report.hint != "" && report.hint != before.hint {
		running.Log.Warn(report.hint)
	}
}

func (n *names) write(members []agent.Member, self string) (report namesReport) {
	var hosts []hostsfile.Host
	for _, m := range members {
		hosts = append(hosts, hostsfile.Host(m))
	}
	machine, _ := os.Hostname() // then there is none to protect
	machine, _, _ = strings.Cut(machine, ".")
	if strings.EqualFold(machine, self) {
		machine = ""
	}
	omitted, err := n.keeper.Keep(hosts, machine)
	if err != nil {
		report.trouble = "the hosts file is not up to date: " + sandbox.ExplainWriting(err).Error()
	}
	if len(omitted) > 0 {
		report.hint = fmt.Sprintf("left out of %s: %s", n.keeper.Path, listOmissions(omitted))
	}
	return report
}

func listOmissions(omitted []hostsfile.Omission) string {
	var list []string
	for _, o := range omitted[:min(len(omitted), mostOmissions)] {
		list = append(list, fmt.Sprintf("%q (%s)", o.Name, o.Reason))
	}
	if more := len(omitted) - len(list); more > 0 {
		list = append(list, fmt.Sprintf("and %d more", more))
	}
	return strings.Join(list, ", ")
}

func (n *names) addTo(s *agent.Status) {
	report := n.report.Load()
	if report == nil || s.NetworkStatus == nil {
		return
	}
	if report.trouble != "" {
		s.Troubles = append(slices.Clip(s.Troubles), report.trouble)
	}
	if report.hint != "" {
		s.Hints = append(s.Hints, report.hint)
	}
}

// dropNames is for a host whose agent has stopped for good.
func (h *host) dropNames() error {
	h.names.mu.Lock()
	defer h.names.mu.Unlock()
	return h.store.moveNames("")
}

// moveNames notes the hosts file, or that there is none, and takes the block out of any other that it had noted.
func (s store) moveNames(path string) (err error) {
	const longestPath = 4096
	if old, missing := smallfile.Read(s.Path(hostsNote), longestPath); missing == nil && string(old) != path {
		_, err = hostsfile.Update(string(old), nil, "")
	}
	if path == "" {
		return errors.Join(err, s.Remove(hostsNote))
	}
	return errors.Join(err, s.Keep(hostsNote, []byte(path)))
}

// warnOfNames adds what came of removing them. That must not keep a node from being unloaded.
func (u *Unloaded) warnOfNames(err error) {
	if err != nil {
		u.Warning = strings.TrimPrefix(u.Warning+"; the members' names are left in the hosts file: "+err.Error(), "; ")
	}
}
